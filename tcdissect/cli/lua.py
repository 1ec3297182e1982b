"""`tcdissect lua`: prints or installs the Wireshark plugin."""

import os
from pathlib import Path

import click


@click.command("lua")
@click.option("--install", is_flag=True, help="Put the plugin in your personal Wireshark plugin folder.")
@click.option("--folder", metavar="FOLDER", help="Install it there, for a portable or sandboxed Wireshark.")
@click.option("--colouring-rules", is_flag=True, help="Print colouring rules for View > Coloring Rules > Import.")
@click.option("--menu", type=click.Choice(["prepare", "judge"]), hidden=True, help="For the plugin's own use.")
def command(install: bool, folder: str | None, colouring_rules: bool, menu: str | None) -> None:
    """Print the Wireshark plugin, or install it.

    The plugin decodes every TC message, and shows the findings in a capture from `tcdissect check --annotate`.
    Once it is installed, Tools > tcdissect > Check this capture judges the open file.
    """
    from tcdissect.wireshark import generate

    if menu:
        from tcdissect.cli.menu import judge, prepare

        (prepare if menu == "prepare" else judge)()
        return
    if colouring_rules and (install or folder is not None):
        raise click.UsageError("Colouring rules are not installed. Print them to a file, and import it in Wireshark.")
    if folder == "":
        raise click.UsageError("--folder is empty. Name a folder.")
    if install or folder:
        _install(generate.plugin(generate.this_program()).encode(), folder)
    else:
        click.echo((generate.colouring_rules() if colouring_rules else generate.plugin()).encode(), nl=False)


def _install(plugin: bytes, chosen: str | None) -> None:
    from tcdissect.report.files import whole_file
    from tcdissect.report.safe import printable
    from tcdissect.wireshark.install import FILE_NAME, plugin_folder, prepare

    folder = Path(chosen) if chosen else plugin_folder()
    target = str(folder / FILE_NAME)
    present = prepare(folder)
    if present == plugin:
        click.echo(f"{printable(target)} is up to date.")
    else:
        with whole_file(target) as file:
            file.write(plugin)
        click.echo(f"{'Updated' if present else 'Installed'} {printable(target)}")
        click.echo("Restart Wireshark, or choose Analyze > Reload Lua Plugins. To remove the plugin, delete that file.")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        click.echo("You are root, for whom Wireshark 4.4 and later load no Lua. Install and run it as another user.")
