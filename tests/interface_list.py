"""Compares the interface with the list in interface.txt. Run it to add what is new."""

from pathlib import Path

from interface_facts import current_facts

LIST = Path(__file__).with_name("interface.txt")
HEADER = "# The released interface. `make interface` adds to it. Never change or delete a line."
ORDER = ": keywords in the order "


def read_list(path=LIST):
    lines = path.read_text("utf-8").splitlines()
    return {line for line in lines if line and not line.startswith("#")}


def owner_of(fact):
    subject = fact.partition(": ")[0]
    return subject.partition(" [")[0]


def keeps_order(listed_fact, current):
    """Tell whether the listed keywords are still in order, with any new ones among them."""
    owner, _, names = listed_fact.partition(ORDER)
    listed_names = names.split()
    for fact in current:
        if fact.startswith(owner + ORDER):
            current_names = fact.partition(ORDER)[2].split()
            return [name for name in current_names if name in listed_names] == listed_names
    return False


def still_holds(listed_fact, current):
    if listed_fact in current:
        return True
    if ORDER in listed_fact:
        return keeps_order(listed_fact, current)
    if listed_fact.endswith(", required"):
        # Giving a default to a required parameter breaks no call.
        with_default = listed_fact.removesuffix("required") + "default "
        return any(fact.startswith(with_default) for fact in current)
    return False


def breaks(listed, current):
    """Return a message for each change that would break a user's code."""
    messages = []
    for fact in sorted(listed):
        if not still_holds(fact, current):
            messages.append(f"removed or changed: {fact}")
    listed_owners = {owner_of(fact) for fact in listed}
    for fact in sorted(current - listed):
        if fact.endswith(", required") and owner_of(fact) in listed_owners:
            messages.append(f"newly required: {fact}")
    return messages


def add_to_list(current, path=LIST):
    """Add the new facts in their sorted places and return them, unless something broke."""
    listed = read_list(path)
    if messages := breaks(listed, current):
        raise SystemExit("\n".join([*messages, "The interface is broken: nothing was added."]))
    lines = [HEADER, *sorted(listed | current)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return sorted(current - listed)


if __name__ == "__main__":
    for added in add_to_list(current_facts()):
        print(f"added: {added}")
