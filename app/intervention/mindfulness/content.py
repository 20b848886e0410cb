"""This module defines what a study folder holds for the mindfulness tool."""

from functools import cached_property

from pydantic import Field

from app.study.content import Content, Piece
from app.study.fields import Frozen, Text


class ExerciseStep(Frozen):
    seconds: int = Field(ge=1, le=3600)
    text: Text


class Exercise(Piece):
    title: Text
    summary: Text
    intro: Text | None = None  # Markdown, where a recording can go
    steps: tuple[ExerciseStep, ...] = Field(min_length=1)

    @cached_property
    def seconds(self) -> int:
        return sum(step.seconds for step in self.steps)

    @property
    def minutes(self) -> int:
        return max(1, round(self.seconds / 60))


class MindfulnessContent(Content):
    exercises: tuple[Exercise, ...] = Field(min_length=1)


CONTENT = MindfulnessContent
