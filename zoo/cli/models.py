"""`traffic-zoo models`."""

import argparse


def run(arguments: list[str]) -> None:
    argparse.ArgumentParser(prog="traffic-zoo models", description="List the models.").parse_args(arguments)
    from rich import box
    from rich.table import Table

    from zoo import models
    from zoo.cli.configs import shipped
    from zoo.registry import model_class
    from zoo.report.terminal import console

    table = Table("model", "causal", "what it does", box=box.SIMPLE_HEAD)
    for name in models.names():
        cls = model_class(name)
        table.add_row(name, "yes" if cls.causal else "no", (cls.__doc__ or "").partition("\n")[0])
    console().print(
        table, f"Configs: {', '.join(shipped())}", "Arguments: traffic-zoo train --model.help NAME", sep="\n"
    )
