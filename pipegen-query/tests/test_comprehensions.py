"""Comprehensions agree with nested loops."""

import json
import operator
import random

import pytest
from harness import IS_LONG, write

SAILORS = [
    {"id": 1, "children": [{"name": "Ada", "age": 20}, {"name": "Bo", "age": 3}]},
    {"id": 2, "children": []},
    {"id": 3},
    {"id": 4, "children": [{"name": "Cy", "age": 30}]},
]
SHIPS = [{"name": "Fram", "personnel": [{"id": 1}, {"id": 2}]}, {"name": "Maud", "personnel": [{"id": 1}]}]
TABLES = ["--table=Sailor=sailors.json", "--table=Ship=ships.json"]


@pytest.fixture(autouse=True)
def files(q):
    write("sailors.json", json.dumps(SAILORS))
    write("ships.json", json.dumps(SHIPS))


def test_the_example_of_the_paper_is_a_hash_join(q):
    text = """for { s1 <- Sailor, c <- s1.children, s2 <- Ship, p <- s2.personnel, s1.id = p.id, c.age > 18 }
              yield bag (s1.id, s2.name, c.name)"""
    assert sorted(q(text, *TABLES)) == [(1, "Fram", "Ada"), (1, "Maud", "Ada")]
    assert "HashJoinExec" in q.explain(text, *TABLES)


def test_records_nest_and_an_empty_collection_is_no_null(q):
    text = """for { s <- Sailor, kids := for { c <- s.children } yield list (who: upper(c.name), c.age) }
              yield list (s.id, kids, ships: for { h <- Ship, p <- h.personnel, p.id = s.id } yield count)"""
    kids = [{"who": "ADA", "age": 20}, {"who": "BO", "age": 3}]
    assert q(text, *TABLES)[:3] == [(1, kids, 2), (2, [], 1), (3, [], 0)]


def test_they_share_views_caches_and_code_with_sql(q):
    q("select sum(id) from Sailor", *TABLES)
    text = q.explain("for { s <- 'sailors.json', s.id > 1 } yield max s.id * 2", "--always-jit")
    assert "compiled 1 function" in text and "id as int64: 1 from the cache" in text
    assert q("create view v as select id + 1 as n from Sailor; for { x <- v } yield sum x.n", *TABLES) == [(14,)]


def test_normalising_leaves_no_grouping(q):
    text = """for { x <- (for { s <- Sailor } yield bag (n: s.id, s.children)),
                    for { c <- x.children } yield some c.age > 18 } yield max x.n"""
    assert q(text, *TABLES) == [(4,)] and "Window" not in q.explain(text, *TABLES)


MISTAKES = {
    "for { s <- Sailor ^yield bag s": "expected `,` or `}`",
    "for { s <- Sailor } yield ^heap s": "one of bag, set",
    "for { s <- Sailor } yield bag^": "the text ends",
    "for { s <- Sailor } yield bag s.^nme": "no field `nme`, only id, children",
    "for { s <- Sailor } yield bag ^t.id": "no variable `t`",
    "for { s <- Sailor, c <- s.^id } yield bag c": "needs a table or a list, and this is a number",
    "for { s <- Sailor, s.children.^age > 1 } yield bag s": "a list has no fields",
    "for { s <- Sailor,\n  s.id ^= 'one' } yield bag s": "a number does not go with text",
    "for { s <- Sailor, s.^id } yield bag s": "expected a truth value",
    "for { s <- Ship } yield sum s.^name": "expected a number, but this is text",
    "for { s <- Ship } yield bag ^nope(s.name)": "no function `nope`",
}


@pytest.mark.parametrize("marked", MISTAKES)
def test_a_mistake_is_pointed_at(q, marked):
    before = marked.split("^")[0].split("\n")
    place = f"line {len(before)}, column {len(before[-1]) + 1}"
    q.fails(marked.replace("^", ""), *TABLES, saying=f"{place}…{MISTAKES[marked]}…\n  {' ' * len(before[-1])}^")


# A type is "int", "bool", a list of one type, or a dict of fields. A term is its text and its function of a scope.
SCHEMAS = {"A": {"x": "int", "y": "int", "l": [{"v": "int", "m": ["int"]}]}, "B": {"x": "int", "n": ["int"]}}
OPERATORS = {"+": operator.add, "*": operator.mul, "=": operator.eq, "<": operator.lt, "<>": operator.ne}


def value_of(rng, kind, is_full):
    if not is_full and rng.random() < 0.2:
        return None
    if isinstance(kind, list):
        items = (value_of(rng, kind[0], is_full) for _ in range(1 if is_full else rng.randrange(3)))
        return [item for item in items if item is not None or kind[0] == "int"]
    if isinstance(kind, dict):
        fields = {name: value_of(rng, own, is_full) for name, own in kind.items()}
        return {name: own for name, own in fields.items() if own is not None or rng.random() < 0.5}
    return rng.randrange(4)


def fold(monoid, values):
    known = [value for value in values if value is not None]
    return {
        "bag": lambda: sorted(values, key=repr),
        "set": lambda: sorted({repr(value): value for value in values}.values(), key=repr),
        "list": lambda: values,
        "sum": lambda: sum(known),
        "count": lambda: len(known),
        "max": lambda: max(known, default=None),
        "min": lambda: min(known, default=None),
        "avg": lambda: sum(known) / len(known) if known else None,
        "all": lambda: all(values),
        "some": lambda: any(values),
    }[monoid]()


class Maker:
    def __init__(self, rng, data):
        self.rng, self.data, self.count = rng, data, 0

    def paths(self, types):
        for name, kind in types.items():
            if not isinstance(kind, dict):
                yield name, (lambda scope, name=name: scope[name]), kind
            for field, own in kind.items() if isinstance(kind, dict) else ():
                yield f"{name}.{field}", (lambda scope, name=name, field=field: scope[name].get(field)), own

    def binary(self, signs, types, depth):
        sign, (left, one), (right, other) = self.rng.choice(signs), *(self.integer(types, depth) for _ in range(2))

        def function(scope):
            sides = one(scope), other(scope)
            return None if None in sides else OPERATORS[sign](*sides)

        return f"({left} {sign} {right})", function

    def integer(self, types, depth):
        chance, constant = self.rng.random(), self.rng.randrange(4)
        if depth > 0 and chance < 0.2:
            return self.comprehension(self.rng.choice(["sum", "count", "max", "min"]), types, depth - 1)[:2]
        if depth > 0 and chance < 0.3:
            return self.binary("+*", types, depth - 1)
        paths = [own[:2] for own in self.paths(types) if own[2] == "int"]
        return self.rng.choice(paths * 2 + [(str(constant), lambda _: constant)])

    def truth(self, types, depth):
        if depth > 0 and self.rng.random() < 0.25:
            text, function, _ = self.comprehension(self.rng.choice(["all", "some"]), types, depth - 1)
            return self.rng.choice([(text, function), (f"not {text}", lambda scope: not function(scope))])
        return self.binary(["=", "=", "<", "<>"], types, depth)

    def source(self, types, depth, is_ordered):
        if depth > 0 and self.rng.random() < 0.15:
            monoid = "list" if is_ordered else self.rng.choice(["bag", "set", "list"])
            return self.comprehension(monoid, types, depth - 1, is_plain=True)
        tables = [(name, lambda _, name=name: self.data[name], [kind]) for name, kind in SCHEMAS.items()]
        return self.rng.choice(tables + 2 * [own for own in self.paths(types) if isinstance(own[2], list)])

    def head(self, monoid, types, depth, is_plain):
        if monoid in ("all", "some"):
            return *self.truth(types, depth), "bool"
        if monoid not in ("bag", "set", "list") or self.rng.random() < 0.4:
            return *self.integer(types, depth), "int"
        (first, one), (second, other) = self.integer(types, depth), self.integer(types, 0)
        if depth > 0 and not is_plain and self.rng.random() < 0.6:
            name = self.rng.choice(["bag", "set", "list", "avg"])
            second, other, _ = self.comprehension(name, types, depth - 1)
        else:
            name = "q"
        return f"(p: {first}, {name}: {second})", lambda it: {"p": one(it), name: other(it)}, {"p": "int", name: "int"}

    def comprehension(self, monoid, types, depth, is_plain=False):
        types, texts, steps = dict(types), [], []
        for place in range(self.rng.randrange(1, 4)):
            self.count += 1
            name, chance = f"v{self.count}", self.rng.random() if place else 0
            if chance < 0.45:
                text, function, [types[name]] = self.source(types, depth, monoid == "list")
                texts.append(f"{name} <- {text}")
                steps.append(lambda it, f=function, name=name: [it | {name: item} for item in f(it) or []])
            elif chance < 0.55:
                (text, function), types[name] = self.integer(types, depth), "int"
                texts.append(f"{name} := {text}")
                steps.append(lambda it, f=function, name=name: [it | {name: f(it)}])
            else:
                text, function = self.truth(types, depth)
                texts.append(text)
                steps.append(lambda it, f=function: [it] if f(it) else [])
        text, head, kind = self.head(monoid, types, depth, is_plain)

        def function(scope):
            scopes = [scope]
            for step in steps:
                scopes = [new for old in scopes for new in step(old)]
            return fold(monoid, [head(own) for own in scopes])

        return f"(for {{ {', '.join(texts)} }} yield {monoid} {text})", function, [kind]


def canonical(value, name):
    """A field that holds a collection is named after its monoid."""
    if isinstance(value, list):
        items = [canonical(item, "") for item in value]
        return items if name == "list" else sorted(items, key=repr)
    if isinstance(value, dict):
        return {field: canonical(own, field) for field, own in value.items()}
    return round(value, 9) if isinstance(value, float) else value


@pytest.mark.parametrize("seed", range(40 if IS_LONG else 3))
def test_random_comprehensions(q, seed):
    rng = random.Random(seed)
    data = {name: [value_of(rng, kind, row == 2) or {} for row in range(5)] for name, kind in SCHEMAS.items()}
    tables = [f"--table={name}={write(f'{name}.json', json.dumps(own))}" for name, own in data.items()]
    monoids = [
        rng.choice(["bag", "set", "list"] * 3 + ["sum", "count", "max", "min", "avg", "all", "some"]) for _ in range(30)
    ]
    made = [Maker(rng, data).comprehension(monoid, {}, 2) for monoid in monoids]
    results, error = q.until_an_error(";".join(text[1:-1] for text, _, _ in made), *tables, "--always-jit")
    assert not error, made[len(results)][0]
    for monoid, (text, function, _), table in zip(monoids, made, results, strict=True):
        got = table.to_pylist() if table.num_columns > 1 else table.column(0).to_pylist()
        expected = function({})
        assert canonical(got, monoid) == canonical(expected if isinstance(expected, list) else [expected], monoid), text
