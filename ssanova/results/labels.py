"""What to call the response, on its own scale and on the link's."""

from ssanova.design.spec import Design


def response_name(design: Design) -> str:
    first, *failures = design.recipe.formula.response
    return f"proportion of {first}" if failures else first


def link_label(design: Design) -> str:
    link, name = design.family.link, response_name(design)
    return name if link == "identity" else f"{name} ({link} scale)"
