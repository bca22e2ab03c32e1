"""Files: tables, input laws, records and saved models."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "tables.reading": ["read_table"],
        "tables.writing": ["write_table"],
        "tables.runs": ["read_runs"],
        "tables.run_sheets": ["write_run_sheet"],
        "tables.predictions": ["prediction_table"],
        "tables.demands": ["write_demands"],
        "laws.reading": ["read_laws"],
        "models": ["load", "save"],
        "records.accelerograms": ["read_record"],
        "records.stations": ["read_stations"],
        "responses.reading": ["read_frf"],
        "responses.matrices": ["read_matrix"],
    },
)
