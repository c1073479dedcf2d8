"""What the site needs beyond the pages: the README as its home, the examples, and typeset formulas."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home.replace("](LICENSE)", "](LICENSE.txt)")))
    files.append(File.generated(config, "LICENSE.txt", abs_src_path=str(ROOT / "LICENSE")))
    for path in [*ROOT.glob("examples/*.py"), *ROOT.glob("examples/data/*")]:
        file = File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        file.inclusion = type(file.inclusion).NOT_IN_NAV
        files.append(file)
    return files


def on_page_markdown(markdown, **_):
    # In the checkout the examples lie beside docs/, and on the site inside it.
    return re.sub(r"\]\(((?:\.\./)*)\.\./examples/", r"](\1examples/", markdown)


def on_page_content(content, **_):
    """Formulas become MathML, which browsers draw without a script or a download."""

    def typeset(match):
        tag = match[1]
        mathml = convert(html.unescape(match[2]), display="block" if tag == "div" else "inline")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
