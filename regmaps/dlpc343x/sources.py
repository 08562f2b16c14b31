"""Where the facts about the DLPC3433 and DLPC3438 come from. Their own guide was read only in fragments."""

from dlpemu.regmaps.provenance import Source, documented, in_part, observed

GUIDE = documented("programmer's guide DLPU020")
C_API = documented("TI's C API")
LINUX = observed("Linux's ti-dlpc3433 driver")
VENDOR = observed("a vendor's DLPC3430 driver")


def sibling(document: str) -> Source:
    """Cite a document of another DLPC34xx."""
    return in_part(documented(f"{document}, of a sibling"), "assumed to hold for this part")
