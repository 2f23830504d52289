"""Commands for the templates of a running service."""

from pathlib import Path
from typing import Annotated

import typer

from slicewright.model.base import nearest
from slicewright.model.errors import NotFoundError
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, print_json, print_table

app = typer.Typer()
templates = typer.Typer(help="List, add and remove templates.", epilog=example("templates list"), no_args_is_help=True)
app.add_typer(templates, name="templates")
Name = Annotated[str, typer.Argument(help="The template's name.")]


@templates.command("list", epilog=example("templates list"))
def list_templates(as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """List the built-in templates and the operator's."""
    with connect(url, token) as client:
        known = client.templates()
    if as_json:
        print_json({"templates": known})
        return
    rows = [
        (name, fields["income"], fields["success_probability"], ", ".join(f["name"] for f in fields["functions"]))
        for name, fields in known.items()
    ]
    print_table(("template", "income", "promise", "functions"), rows)


@templates.command(epilog=example("templates show hd-video"))
def show(name: Name, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Print a template as YAML, to start another from."""
    import yaml

    with connect(url, token) as client:
        known = client.templates()
    if name not in known:
        raise NotFoundError(f"there is no template {name!r}; {nearest(name, known)}")
    print_json(known[name]) if as_json else print(yaml.safe_dump(known[name], sort_keys=False, default_flow_style=None))


@templates.command(epilog=example("templates add webinar webinar.yaml"))
def add(
    name: Name,
    file: Annotated[Path, typer.Argument(help="A request without its id. It may name another template.")],
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Add or replace a template."""
    from slicewright.documents import read_document
    from slicewright.model.templates import parse_template, templates_for

    document = read_document(file)
    with connect(url, token) as client:
        template = parse_template(document, templates_for(document, client.templates), str(file))
        client.put_template(name, template)
    print_json(template) if as_json else print(f"The template {name} is stored.")


@templates.command(epilog=example("templates remove webinar"))
def remove(name: Name, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Remove one of the operator's templates."""
    with connect(url, token) as client:
        client.remove_template(name)
    print_json({"removed": name}) if as_json else print(f"The template {name} is removed.")
