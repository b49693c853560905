"""The parts "grid" and "rock". The arrays stay in the deck, and each rank reads its own cells from it."""

from parev.readers.eclipse.deck_import import DeckImport

OWN_COMPRESSIBILITY = ("rock", "compressibility")
_CURE = "give the case its own rock.compressibility"


def take_grid(job: DeckImport) -> None:
    """Point the case's grid to the deck."""
    source = job.first("COORD", "DX", "DXV", "GRID")
    job.put(("grid", "file"), job.written, source)
    job.put(("model", "interface"), "sub-faces", source)


def take_rock(job: DeckImport) -> None:
    """Point the rock's fields to the deck's arrays, and take the pores' compressibility from ROCK."""
    job.imported.on_own_cells.append("rock")
    arrays: dict[tuple[str, ...], str] = {("porosity",): "PORO", ("net_to_gross",): "NTG"}
    arrays |= {("permeability", axis): f"PERM{axis.upper()}" for axis in "xyz"}
    for keys, name in arrays.items():
        if job.deck.has(name):
            job.put(("rock", *keys), job.array(name), job.first(name, "GRID"))
        elif name != "NTG":
            reason = f"is missing; add it to the deck, or give the case its own rock.{'.'.join(keys)}"
            job.refuse(job.first("GRID"), name, reason, ("rock", *keys), ("rock", keys[0]))
    _take_compressibility(job)


def _take_compressibility(job: DeckImport) -> None:
    rock = job.last("ROCK")
    if not rock or not rock.records:
        return
    region = "PVTNUM"
    if (options := job.last("ROCKOPTS")) and options.records:
        region = options.records[0].text(3, region).upper()
        if options.records[0].text(2, "NOSTORE").upper() == "STORE":
            reason = "STORE makes each cell's initial pressure its reference pressure, which is not applied"
            job.refuse(
                options,
                "ROCKOPTS",
                f"{reason}; give the case its own rock.reference_pressure",
                ("rock", "reference_pressure"),
            )
    records = job.tables_in_use(rock, region)
    tables = [(record.number(1, job.default("1.0132 bar", "pressure")), record.number(2, 0.0)) for record in records]
    if len(set(tables)) > 1:
        reason = f"differs between the regions of {region}, and only one table can be applied"
        job.refuse(rock, "ROCK", f"{reason}; {_CURE}", OWN_COMPRESSIBILITY)
    job.put(("rock", "reference_pressure"), tables[0][0], records[0])
    job.put(("rock", "compressibility"), tables[0][1], records[0])
