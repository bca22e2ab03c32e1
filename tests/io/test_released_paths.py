from pkgutil import resolve_name

import pytest

from uq_stochemu import io

RELEASED = (
    "frf.read_frf laws.read_laws frf_matrices.read_matrix records.read_record stations.read_stations "
    "tables.read_table tables.write_table demands.write_demands"
)


@pytest.mark.parametrize("path", RELEASED.split())
def test_a_released_path_leads_to_the_same_function(path):
    assert resolve_name(f"uq_stochemu.io.{path}") is getattr(io, path.partition(".")[2])
