"""The ``gridsurv`` command. Each subcommand imports the library late, so ``--help`` is quick."""

import click

from gridsurv import __version__

__all__ = ["main"]


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gridsurv")
def main() -> None:
    """How long grid assets last, what ages them, and which will fail next."""


@main.command()
@click.option(
    "--assets", default=3000, show_default=True, type=click.IntRange(200), help="Fleet size."
)
@click.option(
    "--truth",
    default="aft",
    show_default=True,
    type=click.Choice(["aft", "ph"]),
    help="The model that makes the failures.",
)
@click.option("--seed", default=0, show_default=True, type=click.IntRange(0), help="Random seed.")
def demo(assets: int, truth: str, seed: int) -> None:
    """Fit a simulated fleet on real weather, and compare with the truth."""
    from gridsurv.cli._demo import run_demo

    for paragraph in run_demo(assets, truth, seed):
        click.echo(paragraph + "\n")
