"""The trial's design: which arms there are, what each arm gets, and which arms are compared."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

from app.study.arms import Arm
from app.study.fields import Span


@dataclass(frozen=True)
class Contrast:
    """The arms that have a component, against those that do not."""

    component: str
    with_it: tuple[int, ...]
    without_it: tuple[int, ...]


@dataclass(frozen=True)
class Design:
    """Named arms, or without them a full factorial of the components. Arms are numbered from 1."""

    components: tuple[str, ...]
    named_arms: tuple[Arm, ...] = ()

    @property
    def is_factorial(self) -> bool:
        return not self.named_arms

    @cached_property
    def slots(self) -> tuple[int, ...]:
        """Each arm as often as its ratio says, which is the smallest balanced block."""
        return tuple(arm for arm in self.arms for _ in range(self.arm(arm).ratio))

    @cached_property
    def waits(self) -> tuple[Span, ...]:
        """Every wait for a component that starts late, in any arm."""
        return tuple(wait for arm in self.named_arms for wait in arm.starts.values())

    @property
    def comparisons(self) -> tuple[str, ...]:
        """What has an effect to estimate, and can be retired: each factor, or each arm but the control."""
        return tuple(arm.id for arm in self.named_arms[1:]) if self.named_arms else self.components

    @property
    def summary(self) -> str:
        return f"{len(self.arms)} {'conditions' if self.is_factorial else 'arms'}"

    def open_arms(self, retired: Collection[str]) -> tuple[int, ...]:
        if self.is_factorial:
            return self.arms_without(retired)
        return tuple(arm for arm in self.arms if self.arm(arm).id not in retired)

    def label(self, number: int) -> str:
        arm = self.arm(number)
        return arm.label or arm.id.replace("_", " ").capitalize()

    def arm(self, number: int) -> Arm:
        return (
            self.named_arms[number - 1] if self.named_arms else _condition(number, self.components_of(number))
        )

    @property
    def arms(self) -> range:
        return range(1, (len(self.named_arms) or 2 ** len(self.components)) + 1)

    @property
    def coding(self) -> str:
        return f"condition - 1 in binary gives {', '.join(self.components)} from the left; 0 is present"

    def components_of(self, arm: int) -> tuple[str, ...]:
        if self.named_arms:
            return tuple(name for name in self.components if name in self.named_arms[arm - 1].components)
        bits = format(arm - 1, f"0{len(self.components)}b")
        return tuple(name for name, bit in zip(self.components, bits, strict=True) if bit == "0")

    def indicators(self, arm: int) -> dict[str, int]:
        """1 or 0 for each component, as exports and models code it."""
        present = self.components_of(arm)
        return {name: int(name in present) for name in self.components}

    def arms_without(self, components: Collection[str]) -> tuple[int, ...]:
        return tuple(arm for arm in self.arms if not set(components) & set(self.components_of(arm)))

    def contrast(self, component: str) -> Contrast:
        without_it = self.arms_without([component])
        return Contrast(component, tuple(sorted(set(self.arms) - set(without_it))), without_it)


@lru_cache(maxsize=1024)
def _condition(number: int, components: tuple[str, ...]) -> Arm:
    return Arm(id=f"condition_{number}", components=components, toolbox=True, weekly_link=True)
