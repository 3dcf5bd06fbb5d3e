"""The component architecture for one person at a time, with a heap and a deque.

It reads the same programs as `script.Script`, and shares no code with the engine.
"""

from collections import deque
from typing import NamedTuple

OPERATIONS = """plan cancel queue set set_twice set_global move join leave create_group remove_group
set_group request release supply remove_person add_person plan_person cancel_person
partition""".split()  # noqa: SIM905
FOUNDERS, GROUPS, MOST_GROUPS, STOCK, DAYS = 4, 2, 2, (2, 1), 4
PERSON_PRIORITIES = (0, 1, 1)  # of the three kinds of plan that people hold


class Action(NamedTuple):
    operation: str
    root: bool  # planned at the start, for `delay`
    delay: float
    priority: int
    every: float
    a: int
    b: int


class Person:
    def __init__(self, number):
        self.risk, self.region, self.alive = number % 3, number % 2, True
        self.groups, self.beds, self.beds_from, self.doses, self.seen = set(), 0, 0, 0, 0


class Oracle:
    def __init__(self, program):
        self.program, self.now, self.made = program, 0.0, 0
        self.plans = {}  # (time, priority, made, every, data) by whose and which it is
        self.queue, self.trace = deque(), []
        self.people = {number: Person(number) for number in range(1, FOUNDERS + 1)}
        self.groups = dict.fromkeys(range(1, GROUPS + 1), 0)  # their property
        self.last_group, self.level, self.partition, self.heard = GROUPS, 0, True, 0
        self.beds, self.doses = list(STOCK), list(STOCK)
        for index, action in enumerate(program):
            if action.root:
                self.plan(("run", 100 + index), action.delay, action.priority, 0, index)

    def plan(self, key, time, priority, every, data):
        self.plans[key] = (time, priority, self.made, every, data)
        self.made += 1

    def run(self):
        while self.plans:
            key = min(self.plans, key=self.plans.get)
            time, priority, made, every, data = self.plans.pop(key)
            if time >= DAYS:
                break
            self.now = time
            if every:
                self.plans[key] = (time + every, priority, made, every, data)
            if key[0] == "run":
                self.act(data)
            elif (person := self.people[key[0]]).alive:
                self.set_risk(person, (2 * person.risk + key[1] + data) % 3)
            while self.queue:
                self.queue.popleft()()
        return self

    def hear(self, *numbers):
        """A queued handler of something that is not a person's column."""

        def handle():
            for number in numbers:
                self.heard = (31 * self.heard + number) % 10_007

        self.queue.append(handle)

    def set_risk(self, person, new):
        old, person.risk = person.risk, new

        def handle():
            if person.alive:
                person.seen = (31 * person.seen + 9 * old + 3 * new + person.risk) % 10_007

        if old != new:
            self.queue.append(handle)

    def leave(self, number, group):
        if group in self.people[number].groups:
            self.people[number].groups.remove(group)
            self.hear(1, group, 0)

    def restock(self, region, change):
        old = self.beds[region]
        self.beds[region] = max(old + change, 0)
        if self.beds[region] != old:
            self.hear(2, old, self.beds[region])

    def act(self, index):
        action = self.program[index]
        operation, a, b, later = action.operation, action.a, action.b, index + 1 + action.a % 3
        person = self.people.get(a)
        if operation == "plan" and later < len(self.program):
            self.plan(("run", b % 3), self.now + action.delay, action.priority, action.every, later)
        elif operation == "cancel":
            self.plans.pop(("run", b % 3), None)
        elif operation == "queue" and later < len(self.program):
            self.queue.append(lambda: self.act(later))
        elif operation == "set_global" and self.level != b:
            self.hear(3, self.level, b)
            self.level = b
        elif operation == "create_group":
            self.last_group += 1
            self.groups[self.last_group] = b
        elif operation == "remove_group" and b in self.groups:
            for number in self.people:
                self.leave(number, b)
            del self.groups[b]
        elif operation == "set_group" and self.groups.get(b, a) != a:
            self.hear(3, self.groups[b], a)
            self.groups[b] = a
        elif operation == "supply":
            self.restock(a % 2, b - 2)
        elif operation == "add_person":
            self.people[len(self.people) + 1] = Person(b)
        elif operation == "partition":
            self.partition = bool(b % 2)
        elif person and person.alive:
            self.act_on(a, person, action)
        self.trace.append(self.snapshot(index, b))

    def act_on(self, number, person, action):
        operation, b = action.operation, action.b
        if operation in ("set", "set_twice"):
            for turn in range(1 + (operation == "set_twice")):
                self.set_risk(person, (b + turn) % 3)
        elif operation == "move":
            person.region = b % 2
        elif operation == "join" and b in self.groups.keys() - person.groups:
            if len(person.groups) < MOST_GROUPS:
                person.groups.add(b)
                self.hear(1, 0, b)
        elif operation == "leave":
            self.leave(number, b)
        elif operation == "request":
            region = person.beds_from if person.beds else person.region
            if b % 3 <= self.beds[region]:
                self.restock(region, -(b % 3))
                person.beds, person.beds_from = person.beds + b % 3, region
            if self.doses[person.region]:
                self.doses[person.region] -= 1
                person.doses += 1
        elif operation == "release":
            self.restock(person.beds_from, min(b, person.beds))
            person.beds -= min(b, person.beds)
        elif operation == "remove_person":
            self.restock(person.beds_from, person.beds)
            person.alive, person.beds, person.groups = False, 0, set()
        elif operation == "plan_person":
            priority = PERSON_PRIORITIES[b % 3]
            self.plan((number, b % 3), self.now + action.delay, priority, action.every, b)
        elif operation == "cancel_person":
            self.plans.pop((number, b % 3), None)

    def snapshot(self, index, b):
        living = [person for person in self.people.values() if person.alive]
        counts = [
            sum((p.risk, p.region) == (risk, region) for p in living) if self.partition else -1
            for risk in range(3)
            for region in range(2)
        ]
        first = self.plans.get((1, b % 3)) if self.people[1].alive else None
        planned = [(plan or [-1])[0] for plan in (self.plans.get(("run", b % 3)), first)]
        size = sum(b in person.groups for person in living)
        state = [len(living), self.level, size, self.heard, *self.beds, *self.doses]
        return [self.now, index, *counts, *planned, *state]
