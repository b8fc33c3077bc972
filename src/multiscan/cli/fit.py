"""`multiscan fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from multiscan.cli import options as shared


def fit(
    detections: Annotated[Path, Argument(metavar="DETECTIONS", help="A file, or - for a pipe.")],
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", parser=shared.as_file, help="The model file to write."
        ),
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="A partial model, whose values stay fixed.")
    ] = None,
    seed: shared.Seed = 0,
    format: shared.Format = None,
    column: shared.Columns = None,
    decimal: shared.Decimal = None,
    time_format: shared.TimeFormat = None,
    scan_period: shared.ScanPeriod = None,
    ignore: shared.Ignore = None,
    max_step: shared.MaxStep = None,
    max_gap: shared.MaxGap = None,
    divisions: shared.Divisions = False,
) -> None:
    """Learn a model from unlabelled detections.

    \b
    Examples:
      multiscan fit detections.csv -o model.toml
      multiscan fit radar.csv --model known.toml -o model.toml
    """
    from multiscan.io.source import Source
    from multiscan.jobs.safety import check_distinct
    from multiscan.model.toml import save_model, to_toml
    from multiscan.pipeline import Facts, model_for, read_partial

    output = shared.file_or_stdout(output)
    check_distinct([detections, model], [output], prints=output is None)
    source = Source(
        detections, shared.read_options(format, column, decimal, time_format, scan_period, ignore)
    )
    fitted = model_for(source, read_partial(model, Facts(max_step, max_gap, divisions)), seed)
    shared.warn(source.remarks)
    if output:
        save_model(fitted, output)
    else:
        print(to_toml(fitted), end="", flush=True)
