"""Files: tables, input laws, records and saved models."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "tables": ["read_table", "write_table"],
        "demands": ["write_demands"],
        "laws": ["read_laws"],
        "models": ["load", "save"],
        "records": ["read_record"],
        "stations": ["read_stations"],
        "frf": ["read_frf"],
        "frf_matrices": ["read_matrix"],
    },
)
