"""The list protocol's meaning on plain Python lists, and random commands to try it with."""

import dataclasses
import functools
import itertools
import re

from harness import format_rows

# The words of `create`, and how many different values such a list gets.
KINDS = [
    ("12 4:3:1", 3000), ("2 2", 6), ("255 32:31", 200), ("1 0", 2), ("0 9:5", 80),
    ("8 4 unique", 900), ("0 3 unique", 900), ("30 6:2 sorted", 900), ("0 0 sorted", 900),
    ("5 2 max=25", 50), ("5 1:1 unique max=60 drop=head", 900), ("0 4 sorted max=40", 900),
    ("3 s3:t", 9), ("4 63 max=30 drop=none", 40), ("12 s20:2 order=-1", 900),
    ("0 t:s4 order=-1 max=70", 900), ("6 1:3:s2 order=-1,3", 900), ("0 s63 order=1", 300),
    ("9 2:t order=2,-1 max=50 drop=head", 900), ("0 2 order=1 max=40 drop=none", 900),
    ("5000 4 max=20", 40), ("700 3 sorted max=50", 100), ("3 t:2 queue attempts=2", 12),
    ("900 t:1:s4 queue unique max=40", 80),
]
# Commands with their weights.
RELEASED = dict(insert=24, minsert=4, update=10, mask=6, tag=10, pop=3, delmask=0.3, range=12,
                count=4, rank=6, next=8, **{"del": 6})
ON_ELEMENTS = dict(RELEASED, find=4, put=8, adjust=10)
EVERYTHING = dict(ON_ELEMENTS, alter=0.7, rename=0.7)
SPANS = {"": 1, "ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}


@dataclasses.dataclass
class Element:
    value: bytes
    fields: list
    tagged: bool = False
    arrival: tuple = (None, 0)  # In a queue: the due time that it has had since when.

    def row(self):
        mask = ":".join(map(str, self.fields)) or "*"
        return self.value, mask + (" del" if self.tagged else "")


def bits_of(field):
    return 44 if field == "t" else int(field.lstrip("s"))


def numbers_of(field):
    size = 1 << bits_of(field)
    return range(-size // 2, size // 2) if field[0] == "s" else range(size)


@functools.lru_cache(4096)
def ends_of(part):
    low, high = re.fullmatch(r"(-?\d+)?(?:\.\.|-|$)(-?\d+)?", part).groups()
    if high is None and ".." not in part:
        high = low
    return int(low or -2**63), int(high or 2**63)


def slot_holds(slot, number):
    ranges = map(ends_of, slot.lstrip("!").split(","))
    return any(low <= number <= high for low, high in ranges) != slot.startswith("!")


def passing(elements, text, options):
    tags = {True} if "tagged" in options else {True, False} if "all" in options else {False}
    slots = [] if text == "*" else [(i, slot) for i, slot in enumerate(text.split(":")) if slot]
    return [e for e in elements
            if e.tagged in tags and all(slot_holds(slot, e.fields[i]) for i, slot in slots)]


def page(elements):
    return format_rows(e.row() for e in elements)


def merged(lists, text, options):
    """All that a merge shows, as (place, row). `lists` has None for a missing list."""
    rows = [(model.sort_key(e), place, e) for place, model in enumerate(lists) if model
            for e in passing(model.elements, text, options)]
    rows.sort(key=lambda row: row[0], reverse="desc" in options)
    return [(place, e.row()) for index, (key, place, e) in enumerate(rows)
            if "unique" not in options or index == 0 or rows[index - 1][0] != key]


class ModelList:
    """`step` makes up a command, applies it, and returns it with its data and its reply.

    With RELEASED as `commands`, it keeps to what the first release knows.
    """

    def __init__(self, key, kind, distinct_values, rng, commands=ON_ELEMENTS):
        valuelen, maskformat, *options = kind.split()
        named = dict(option.split("=") for option in options if "=" in option)
        self.key, self.kind, self.rng, self.valuelen = key, kind, rng, int(valuelen)
        self.commands, self.is_modern = commands, commands is not RELEASED
        self.fields = [field for field in maskformat.split(":") if field != "0"]
        self.sorted = "sorted" in options
        self.order = [int(field) for field in named.get("order", "").split(",") if field]
        self.unique = self.sorted or bool(self.order) or "unique" in options
        self.max, self.drop = int(named.get("max", 0)), named.get("drop", "tail")
        self.queue, self.attempts = "queue" in options, int(named.get("attempts", 0))
        if self.queue:
            self.order, self.drop, self.arrivals = [1], "none", itertools.count()
        self.ordered = self.sorted or bool(self.order)
        self.values = [self.make_value() for _ in range(distinct_values)]
        self.elements = []

    def rows(self):
        return [e.row() for e in self.elements]

    def saved(self):
        """For `vars(model).update`, after a step that adds data and was refused."""
        return dict(vars(self), elements=list(self.elements))

    def sometimes(self, chance):
        return self.is_modern and self.rng.random() < chance

    def make_value(self):
        if self.valuelen == 0:
            return b"%d" % self.rng.getrandbits(self.rng.choice([1, 8, 9, 33, 64]))
        alphabet = self.rng.choice([b"\r\n \0\xff:*1", range(256)])
        longest = self.rng.choice([9, 300, self.valuelen]) if self.valuelen > 300 else self.valuelen
        return bytes(self.rng.choices(alphabet, k=self.rng.randint(1, longest)))

    def number(self, field):
        numbers = numbers_of(field)
        wanted = self.rng.choice([0, 1, 2, 3, -1, numbers[0], numbers[-1],
                                  self.rng.getrandbits(bits_of(field))])
        return (wanted - numbers[0]) % (1 << bits_of(field)) + numbers[0]

    def pattern(self, slots):
        text = ":".join(slots)
        return (text.rstrip(":") if self.sometimes(0.5) else text) or "*"

    def mask(self):
        """The text, and each field's number or None."""
        fields = [None if self.rng.random() < 0.2 else self.number(field) for field in self.fields]
        if self.queue:
            fields[0] = self.number("t")  # An empty due time is the server's `now`.
        return self.pattern("" if f is None else str(f) for f in fields), fields

    def filter(self):
        def part(field):
            ends = sorted({self.number(field) for _ in range(self.rng.randint(1, 2))})
            if self.sometimes(0.2):
                return self.rng.choice(["{}..", "..{}"]).format(ends[0])
            return (".." if self.sometimes(0.5) else "-").join(map(str, ends))

        def slot(field):
            parts = ",".join(part(field) for _ in range(self.rng.randint(1, 3)))
            return self.rng.choice(["", "", parts, "!" + parts])
        return self.pattern(map(slot, self.fields))

    def position(self):
        return self.rng.choice([0, -1, self.rng.randint(0, len(self.elements) + 1)])

    def value_key(self, value):
        return int(value) if self.valuelen == 0 else value

    def sort_key(self, element):
        if self.queue:
            return element.arrival
        return ([element.fields[abs(f) - 1] * (1 if f > 0 else -1) for f in self.order],
                self.value_key(element.value))

    def place(self, position, elements):
        visible = [i for i, e in enumerate(self.elements) if not e.tagged]
        index = len(self.elements)
        if 0 <= position <= len(visible):
            index = visible[position - 1] + 1 if position else 0
        self.elements[index:index] = elements
        self.settle()

    def settle(self):
        for job in self.elements if self.queue else []:
            if job.arrival[0] != job.fields[0]:
                job.arrival = job.fields[0], next(self.arrivals)
        if self.ordered:
            self.elements.sort(key=self.sort_key)
        if self.max and self.drop != "none":
            kept = slice(-self.max, None) if self.drop == "head" else slice(self.max)
            self.elements = self.elements[kept]

    def remove(self, elements):
        gone = set(map(id, elements))
        self.elements = [e for e in self.elements if id(e) not in gone]

    def step(self):
        key = self.key
        [name] = self.rng.choices(list(self.commands), list(self.commands.values()))
        if name in ("insert", "minsert", "put"):
            words, data, reply = self.put() if name == "put" else self.insert(name == "minsert")
            words += ["create=" + self.kind.replace(" ", "/")] * self.sometimes(0.1)
        elif name in ("pop", "delmask"):
            words, data, reply = self.remove_many(name)
        elif name in ("range", "count", "rank", "next"):
            words, data, reply = self.read(name)
        elif name in ("find", "alter", "rename"):
            words, data, reply = getattr(self, name)()
        else:
            words, data, reply = self.change(name)
        size = [] if data is None else ["#"]
        return " ".join(map(str, [name, key, *size, *words])), data, reply

    def play(self, client):
        """Takes a step, and expects the same of a server."""
        line, data, expected = self.step()
        reply = client.ask(line, data)
        assert reply == expected or reply.startswith(expected + " "), (line, data)

    def claim(self, count, now, lease_end):
        """The rows that a claim takes at that time."""
        taken = []
        for job in self.elements:
            if job.tagged or job.fields[0] > now or len(taken) == count:
                continue
            job.tagged = 0 < self.attempts <= job.fields[1]
            if not job.tagged:
                job.fields[:2] = lease_end, min(job.fields[1] + 1, numbers_of(self.fields[1])[-1])
                taken.append(job.row())
        self.settle()
        return taken

    def add(self, position, new):
        """The refusal, if there is one."""
        values = [e.value for e in self.elements + new]
        if self.unique and len(set(values)) < len(values):
            return "300 EXISTS"
        if self.drop == "none" and new and 0 < self.max < len(values):
            return "300 FULL"
        return self.place(position, new)

    def insert(self, many):
        position = self.position()
        masks = [self.mask() for _ in range(self.rng.randint(0, 12) if many else 1)]
        given = [Element(self.rng.choice(self.values), [f or 0 for f in fields],
                         many and self.rng.random() < 0.2) for _, fields in masks]
        if not many:
            return [masks[0][0], position], given[0].value, self.add(position, given) or "200"
        new, skips = given, self.sometimes(0.5)
        if skips and self.unique:
            seen = {e.value for e in self.elements}
            new = [e for e in given if e.value not in seen and not seen.add(e.value)]
        return ([position] + ["skip"] * skips, page(given),
                self.add(position, new) or f"200 {len(new)}")

    def put(self):
        value, element = self.target(0.5)
        position, (mask, fields) = self.position(), self.mask()
        if element is None:
            refusal = self.add(position, [Element(value, [f or 0 for f in fields])])
            return [mask, position], value, refusal or "200 1"
        self.remove([element])
        element.fields = [old if f is None else f for old, f in zip(element.fields, fields)]
        self.place(position, [element])
        return [mask, position], value, "200 0"

    def remove_many(self, name):
        if name == "delmask":
            text = self.filter()
            gone = passing(self.elements, text, ["all"])
            self.remove(gone)
            return [text], None, f"200 {len(gone)}"
        end, count = self.rng.choice(["head", "tail"]), self.rng.randint(0, 4)
        gone = passing(self.elements, "*", [])[::1 if end == "head" else -1][:count]
        self.remove(gone)
        return [end, count], None, page(gone)

    def target(self, chance=0.85):
        known = self.elements and self.rng.random() < chance
        value = self.rng.choice(self.elements).value if known else self.rng.choice(self.values)
        return value, next((e for e in self.elements if e.value == value), None)

    def find(self):
        value, element = self.target()
        return [], value, page([element]) if element else "300 NO_VALUE"

    def deltas(self):
        """The text, and each field's number."""
        numbers = [self.rng.choice([0, 0, 1, -1, 2, self.number(f)]) for f in self.fields]
        units = [self.rng.choice(list(SPANS)) if f == "t" and abs(n) < 3 else ""
                 for f, n in zip(self.fields, numbers)]
        slots = (self.rng.choice(["{}{}", "{:+}{}"]).format(n, unit) if n else ""
                 for n, unit in zip(numbers, units))
        return self.pattern(slots), [n * SPANS[unit] for n, unit in zip(numbers, units)]

    def change(self, name):
        value, element = self.target()
        position, (mask, fields), (deltas, added) = self.position(), self.mask(), self.deltas()
        action = self.rng.choice(["del", "reverse"])
        words = {"del": [], "update": [position], "mask": [mask], "tag": [action],
                 "adjust": [deltas]}[name]
        condition = self.filter() if self.sometimes(0.3) else None
        words += [f"if={condition}"] * bool(condition)
        if name == "update" and self.ordered:
            return words, value, "300 BAD_ARGUMENT"
        if element is None:
            return words, value, "300 NO_VALUE"
        equal = passing([e for e in self.elements if e.value == value], condition or "*", ["all"])
        if not equal:
            return words, value, "300 NO_MATCH"
        element = equal[0]
        if name in ("del", "update"):
            self.remove([element])
        if name == "update":
            self.place(position, [element])
        if name == "mask":
            element.fields = [old if f is None else f for old, f in zip(element.fields, fields)]
        if name == "tag":
            element.tagged = action == "del"
        if name == "adjust":
            sums = [old + delta for old, delta in zip(element.fields, added)]
            if any(n not in numbers_of(field) for n, field in zip(sums, self.fields)):
                return words, value, "300 OUT_OF_RANGE"
            element.fields = sums
        self.settle()
        return words, value, page([element]) if name == "adjust" else "200"

    def alter(self):
        fields = [f if f == "t" or self.rng.random() < 0.7 else
                  self.rng.choice(["s", "s" * (f[0] == "s")]) + str(bits_of(f) + 1)
                  for f in self.fields] + self.rng.choice([[], ["1"], ["s5"], ["t"]])
        changes = dict(self.rng.sample(sorted({
            "valuelen": self.valuelen and min(32768, self.valuelen + self.rng.randint(0, 3)),
            "maskformat": ":".join(fields) or "0",
            "max": self.rng.choice([0, 0, max(1, len(self.elements) * 2 // 3), 200]),
            "drop": self.rng.choice(["head", "tail", "none"])}.items()), self.rng.randint(1, 3)))
        words = [f"{name}={value}" for name, value in changes.items()]
        if self.queue and (changes.get("drop", "none") != "none"
                           or changes.get("maskformat", "").startswith("t:s")):
            return words, None, "300 BAD_ARGUMENT"
        if "maskformat" in changes:
            if sum(map(bits_of, fields)) > 63 or len(fields) > 15:
                return words, None, "300 BAD_ARGUMENT"
            self.elements = [Element(e.value, (e.fields + [0])[:len(fields)], e.tagged, e.arrival)
                             for e in self.elements]
            self.fields = fields
        for name in changes.keys() - {"maskformat"}:
            setattr(self, name, changes[name])
        self.settle()
        return words, None, "200"

    def rename(self):
        """Between two keys of one bucket."""
        self.key = self.key[1:-1] if self.key[0] == "{" else "{" + self.key + "}"
        return [self.key] + self.rng.choice([[], ["replace"]]), None, "200"

    def read(self, name):
        text, count = self.filter(), self.rng.choice([0, 1, 5, 40, 10000])
        options = self.rng.choice([[], [], ["tagged"], ["all"]])
        if name == "count":
            return [text, *options], None, f"200 {len(passing(self.elements, text, options))}"
        descending = self.rng.random() < 0.5
        options = options + ["desc"] * descending
        elements = self.elements[::-1 if descending else 1]
        if name == "range":
            rows = passing(elements, text, options)
            start = self.rng.randint(0, len(rows) + 1)
            return [text, start, count, *options], None, page(rows[start:start + count])
        value, element = self.target()
        words = [text, *options] if name == "rank" else [text, count, *options]
        if self.sorted:
            before = [e for e in elements if e is not element
                      and (self.value_key(e.value) < self.value_key(value)) != descending]
        elif element is None:
            return words, value, "300 NO_VALUE"
        else:
            before = elements[:[id(e) for e in elements].index(id(element))]
        if name == "rank":
            return words, value, f"200 {len(passing(before, text, options))}"
        after = elements[len(before) + (element is not None):]
        return words, value, page(passing(after, text, options)[:count])
