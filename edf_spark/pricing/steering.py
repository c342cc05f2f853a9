"""An item's part in its zone's goals."""

from dataclasses import dataclass

import numpy as np

from edf_spark.records.schema import column


@dataclass(frozen=True)
class Steering:
    ceilings: np.ndarray | None = column("By period, its part of the shop's goals and of its cap.", None)
    steered_by: str | None = column("The goal or cap that most keeps it from the prices it would have.", None)
    binding_goals: tuple[str, ...] | None = column("The goals that bind in its zone and category.", None)
    goal_costs: np.ndarray | None = column("What one more point of each costs.", None)
    missed_goals: tuple[str, ...] | None = column("The goals of its zone that are out of reach.", None)
    is_pressing: bool | None = column(
        "Whether the shelf's prices miss a goal that binds, so that cuts do not wait.", None
    )

    def cost_of(self, goal: str) -> float:
        goals = self.binding_goals or ()
        return (
            float(self.goal_costs[goals.index(goal)])
            if self.goal_costs is not None and goal in goals
            else 0.0
        )
