"""Pages that clearhub puts in order itself, where tifffile's order would be wrong."""

from dataclasses import dataclass
from typing import Any

from clearhub.notices import Notice


@dataclass(frozen=True)
class Arrangement:
    """Some of a file's pages, and the axes along which they lie."""

    pages: list[Any]
    #: The length of each axis that runs across pages, with the slowest first.
    lengths: dict[str, int]
    #: What was assumed or left out. Each cause is worded to follow the file's name.
    notes: list[Notice]
    #: Whether the only page stands for all planes, whose pixels follow its own.
    is_one_block: bool = False

    def series(self, kind: str) -> Any:
        """Give them as a series of tifffile, without the axes of length 1."""
        import tifffile

        first = self.pages[0].keyframe
        kept = {letter: length for letter, length in self.lengths.items() if length > 1}
        shape = (*kept.values(), *first.shape)
        axes = "".join(kept) + first.axes
        files = {id(page.parent) for page in self.pages}
        return tifffile.TiffPageSeries(
            self.pages,
            shape,
            first.dtype,
            axes,
            kind=kind,
            truncated=self.is_one_block,
            multifile=len(files) > 1,
        )


def all_pages(tiff: Any) -> list[Any]:
    """Give the pages, of which all but the first hold only the places of their pixels."""
    tiff.pages.useframes = True
    tiff.pages.set_keyframe(0)
    return list(tiff.pages)


def breaks_off(tiff: Any) -> bool:
    """Say whether the last page that can be read points to a further one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(link) < tiff.tiff.offsetsize or any(link)
