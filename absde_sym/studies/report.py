"""The exports that every study has."""

from abc import ABC, abstractmethod

from ..results.tables import Table


class Report(ABC):
    @abstractmethod
    def table(self) -> Table:
        """The study as rows of text."""

    def to_csv(self) -> str:
        return self.table().to_csv()

    def to_markdown(self) -> str:
        return self.table().to_markdown()

    def to_latex(self) -> str:
        return self.table().to_latex()

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()
