"""What a migration comes to."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Migration:
    settings: dict[str, object] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)  # by the setting's name
    namespace: str = ""
    sensors: dict[str, str] = field(default_factory=dict)  # what each of our instances stands for
    frames: list[str] = field(default_factory=list)  # how their meaning changes
    advice: list[str] = field(default_factory=list)
    dropped: dict[str, list[str]] = field(default_factory=dict)  # their names, by reason

    @property
    def uses_fixes(self) -> bool:
        return self.settings.get("gnss.enabled") is not False

    def set(self, name: str, value: object, why: str) -> None:
        self.settings[name], self.comments[name] = value, why

    def drop(self, name: str, why: str) -> None:
        names = self.dropped.setdefault(why, [])
        if name not in names:
            names.append(name)

    def advise(self, text: str) -> None:
        if text not in self.advice:
            self.advice.append(text)
