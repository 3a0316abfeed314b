"""Complete a method's rule with what all methods share: start, boundary, ranking and stops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy

from .._arrays import Array
from .._formula.nodes import Expr
from .boundaries import confine, outside
from .program import Outline, Program, compile_program
from .rule import Rank, Rule
from .space import Space
from .stopping import UNLIMITED, Limits, Status

if TYPE_CHECKING:
    from .._methods.base import Method

# The slack for constraints shrinks by this factor whenever this share of the swarm is within it,
# and is gone by this share of the budget.
_SLACK_FACTOR, _SLACK_QUORUM, _SLACK_DEADLINE = 0.5, 0.8, 0.85


@dataclass(frozen=True)
class Plan:
    """A program, with the values that it reads at run time."""

    program: Program
    numbers: list[float]
    tables: list[Array]
    initial: dict[str, float]
    particles: int
    dim: int
    dtype: str
    limits: Limits


def make_plan(
    method: Method,
    space: Space,
    particles: int,
    dtype: str,
    limits: Limits,
    *,
    constrained: bool,
    history: bool,
) -> Plan:
    rule = Rule(space, particles, dtype, constrained)
    _define_progress(rule, limits)
    previous = _define_improvement(rule)
    method.define(rule)
    if rule.position is None:
        raise TypeError(f"{type(method).__name__}.define must set rule.position.")
    _define_start(rule)
    _define_move(rule)
    _define_judgement(rule)
    if constrained:
        _define_slack(rule)
    spreads = _define_stops(rule, limits, previous)
    stop = limits.stop
    outline = Outline(
        stages=tuple(
            (name, tuple((k, sympy.sympify(v, strict=True)) for k, v in assignments.items()))
            for name, assignments in rule.stages.items()
        ),
        tallies=tuple(rule.tallies),
        spreads=tuple(spreads),
        variables=tuple(rule.initial),
        numbers=len(rule.numbers),
        tables=len(rule.tables),
        champion_rank=tuple(map(sympy.S, rule.relaxed(rule.kept))),
        constrained=constrained,
        immediate=rule.immediate,
        has_memory=rule.has_memory,
        nearest=rule.nearest,
        measures=bool(history or stop.dispersion or stop.radius or stop.variance),
    )
    program = compile_program(outline)
    return Plan(
        program, rule.numbers, rule.tables, rule.initial, particles, space.dim, dtype, limits
    )


def dispersion(squared_distances: Array, population: Array) -> Array:
    """Micheletto's eq. 1, from the sum that the backends measure."""
    root: Array = np.sqrt(squared_distances / population)
    return root


def _define_progress(rule: Rule, limits: Limits) -> None:
    """0 in the first iteration and 1 in the last, by whichever limit is nearer."""
    m, size = rule.math, rule.particles
    by_iterations = (rule.iteration - 1) * rule.number(1 / max(1, limits.maxiter - 1))
    per_evaluation = 0 if limits.horizon == UNLIMITED else 1 / max(1, limits.horizon - 2 * size)
    by_evaluations = (rule.evaluations - rule.number(size)) * rule.number(per_evaluation)
    nominal = (rule.iteration - 1) * rule.number(size * per_evaluation)
    rule.nominal_progress = m.clip(m.raise_to(by_iterations, nominal), 0, 1)
    rule.spent = m.raise_to(by_iterations, by_evaluations)
    rule.progress = rule.slack_progress = m.clip(rule.spent, 0, 1)


def _define_improvement(rule: Rule) -> Expr:
    """Sets `rule.improved`, and returns the best value of the iteration before."""
    violation, value = rule.best
    previous: Rank = (
        rule.variable("previous_violation", "swarm", np.inf) if rule.constrained else 0,
        rule.variable("previous_value", "swarm", np.inf),
    )
    rule.after_iteration(previous[1], value)
    if rule.constrained:
        rule.after_iteration(previous[0], violation)
    rule.improved = rule.better(rule.best, previous, strictly=True)
    return previous[1]


def _define_start(rule: Rule) -> None:
    m, space = rule.math, rule.space
    x = rule.anywhere()
    if space.x0 is not None:
        placed = m.less(rule.index, rule.number(len(space.x0)))
        x = m.where(placed, rule.table(space.x0)(rule.index, rule.coordinate), x)
    start = rule.stages["start"]
    start["x"], _ = confine(rule, "none" if space.boundary == "none" else "clip", x, None)
    start["moves"] = sympy.true
    for name, value in rule.initial.items():
        if name.startswith("coordinate:"):
            start.setdefault(name, rule.number(value))


def _define_move(rule: Rule) -> None:
    move, boundary = rule.stages["move"], rule.space.boundary
    skips = rule.skips_outside and boundary == "clip"
    move["x"], velocity = confine(rule, "none" if skips else boundary, rule.position, rule.velocity)
    move["moves"] = rule.moves
    if skips:
        move["strays"] = outside(rule, move["x"])
    if velocity is not None:
        move["coordinate:v"] = velocity


def _define_judgement(rule: Rule) -> None:
    """NaN ranks worst: from here on it is an infinite value and an infinite violation."""
    m, judge = rule.math, rule.stages["judge"]
    violation, value = rule.latest
    ranked: Rank = (0, m.lower_to(value, sympy.oo))
    if rule.constrained:
        ranked = (
            m.where(m.less(value, sympy.oo), m.lower_to(violation, sympy.oo), sympy.oo),
            ranked[1],
        )
    replaces = rule.better(rule.latest, rule.kept) if rule.replaces is None else rule.replaces
    wins = m.either(replaces, sympy.Symbol("starting")) if rule.has_memory else sympy.true
    judge["accepted"] = m.both(sympy.Symbol("evaluated"), wins)
    for name, kept, latest, clean in zip(
        ("violation", "value"), rule.kept, rule.latest, ranked, strict=True
    ):
        if name == "value" or rule.constrained:
            judge[name] = clean
            rule.after_evaluation(kept, m.where(rule.accepted, latest, kept))


def _define_slack(rule: Rule) -> None:
    """The epsilon level of Takahama and Sakai, paced by the swarm so that it needs no tuning."""
    m, violation = rule.math, rule.kept[0]
    finite = m.where(rule.is_finite(violation), violation, 0)
    typical = rule.total(finite) / rule.population
    within = rule.total(m.at_most(violation, rule.slack))
    crowded = m.less(_SLACK_QUORUM * rule.population, within)
    widest = rule.largest(m.where(m.at_most(violation, rule.slack), finite, 0))
    shrunk = m.where(crowded, _SLACK_FACTOR * widest, rule.slack)
    slack = m.where(rule.is_finite(rule.slack), shrunk, typical)
    done = m.either(m.less(_SLACK_DEADLINE, rule.slack_progress), m.less(slack, 1e-30))
    # A method that restarts asks for new slack by setting it to infinity.
    request = rule.stages["conclude"].get(rule.slack.name, 0)
    rule.after_iteration(rule.slack, m.raise_to(request, m.where(done, 0, slack)))


def _define_stops(rule: Rule, limits: Limits, previous: Expr) -> list[tuple[str, str, Expr]]:
    """Sets the status. Returns the spreads to measure: name, how particles combine, and term."""
    m, stop, best = rule.math, limits.stop, rule.best[1]
    spreads: list[tuple[str, str, Expr]] = []

    def spread(name: str, how: str, offset: Expr) -> Expr:
        variable = rule.variable(name, "swarm")
        spreads.append((variable.name, how, offset**2))
        return variable

    def streak(name: str, goes_on: Expr) -> Expr:
        count = rule.variable(name, "swarm")
        counted = m.where(m.both(goes_on, m.less(0, rule.iteration)), count + 1, 0)
        rule.after_iteration(count, counted)
        return counted

    # Micheletto's eq. 2. At a new value of zero, the absolute change stands in.
    change = m.abs((best - previous) / m.where(m.equal(best, 0), 1, best))
    last_error = rule.variable("rel_error", "swarm", np.inf)
    rel_error = m.where(rule.improved, change, last_error)
    rule.after_iteration(last_error, rel_error)
    scatter = spread("scatter", "sum", rule.x - rule.mean)
    feasible = m.at_most(rule.best[0], 0)

    fired: dict[Status, Expr] = {}
    if limits.target is not None:
        fired[Status.TARGET] = m.both(feasible, m.at_most(best, rule.number(limits.target)))
    if stop.stall:
        fired[Status.STALL] = m.at_most(
            rule.number(stop.stall), streak("stall", m.negate(rule.improved))
        )
    if stop.dispersion:
        size = m.sqrt(scatter / rule.population)
        fired[Status.DISPERSION] = m.less(size, rule.number(stop.dispersion))
    if stop.rel_error:
        fired[Status.REL_ERROR] = m.both(feasible, m.less(rel_error, rule.number(stop.rel_error)))
    if stop.radius:
        diameter = float(np.hypot.reduce(rule.space.start_high - rule.space.start_low))
        radius = m.sqrt(spread("reach", "max", rule.x - rule.g))
        fired[Status.RADIUS] = m.less(radius, rule.number(stop.radius * diameter))
    if stop.slope:
        flat = streak("flat", m.both(feasible, m.less(change, rule.number(stop.slope))))
        fired[Status.SLOPE] = m.at_most(rule.number(stop.window), flat)
    if stop.variance:
        squares = spread("memory_scatter", "sum", rule.p - sympy.Symbol("mean_p"))
        variance = squares / m.raise_to(rule.population - 1, 1)
        fired[Status.VARIANCE] = m.less(variance, rule.number(stop.variance))
    fired[Status.MAXITER] = m.at_most(sympy.Symbol("iterations_left"), 0)
    if limits.maxfev != UNLIMITED:
        population = rule.stages["conclude"].get(rule.population.name, rule.population)
        cost = population if rule.cost is None else rule.cost
        fired[Status.MAXFEV] = m.less(sympy.Symbol("evaluations_left"), cost)

    status: Expr = int(Status.RUNNING)
    for code, condition in reversed(fired.items()):
        status = m.where(condition, int(code), status)
    rule.stages["conclude"]["status"] = status
    return spreads
