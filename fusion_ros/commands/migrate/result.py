"""What a migration comes to."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Migration:
    settings: dict[str, object] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)  # by the setting's name
    remappings: dict[str, str] = field(default_factory=dict)  # from our names to the robot's
    advice: list[str] = field(default_factory=list)
    dropped: dict[str, list[str]] = field(default_factory=dict)  # their names, by reason

    def drop(self, name: str, why: str) -> None:
        names = self.dropped.setdefault(why, [])
        if name not in names:
            names.append(name)

    def advise(self, text: str) -> None:
        if text not in self.advice:
            self.advice.append(text)
