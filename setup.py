"""Hand settings.ini to setuptools, and put the book's chapters in the wheel."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithChapters(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            folder = Path(self.build_lib, "aggdid", "chapters")
            self.mkpath(str(folder))
            for chapter in Path("nbs", "chapters").glob("*.ipynb"):
                self.copy_file(str(chapter), str(folder))


parser = ConfigParser()
parser.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
settings = parser["DEFAULT"]

setup(
    cmdclass={"build_py": BuildWithChapters},
    version=settings["version"],
    description=settings["description"],
    install_requires=settings["requirements"].split(),
    extras_require={
        key.removesuffix("_requirements"): value.split()
        for key, value in settings.items()
        if key.endswith("_requirements")
    },
)
