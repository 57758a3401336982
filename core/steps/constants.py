"""What a model means, apart from its keys: its code, and every constant which that can read.

A model means what its Python says now, but a `Model` object stands for the constants that it was made with.
Three things keep those two together.

- `load`, through which every public function takes its scenario, makes the model anew if they differ.
- An environment does the same at each reset, and at each step if its `Watch` has seen a change.
- If an object's step is used all the same under other constants, its fingerprint is retired. Models that are
  made afterwards are not equal to that object, so no cache in this process answers for them with its results.
"""

import weakref
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from wearlab.core.steps.reach import follower
from wearlab.core.users_code.fingerprints import Fingerprint
from wearlab.core.users_code.ownership import is_users_module
from wearlab.core.users_code.references import References
from wearlab.core.users_code.watch import Variables, Watch

_retirements: Counter[str] = Counter()  # by fingerprint
_twins: "weakref.WeakValueDictionary[str, weakref.WeakSet[Constants]]" = weakref.WeakValueDictionary()
# Pickling reorders a class's members. So for a class that was sent: its digest here, and the sender's.
_senders_digests: "weakref.WeakKeyDictionary[type, dict[str, str]]" = weakref.WeakKeyDictionary()
_memo_digests: "weakref.WeakKeyDictionary[Any, object]" = weakref.WeakKeyDictionary()


def clear_outdated(memos: Sequence[Any]) -> None:
    """A function under `functools.cache` would go on answering from the constants that it read before."""
    for memo in memos:
        own = Fingerprint(memo)
        digests = own.is_complete and own.digest, References([], [memo]).outside(own.modules)
        if _memo_digests.setdefault(memo, digests) != digests:
            _memo_digests[memo] = digests
            memo.cache_clear()


@dataclass(frozen=True)
class Code:
    digest: str  # of the classes, and of what they read in the user's own modules
    outside: dict[str, str]  # of each thing that they read elsewhere, as in an installed package
    modules: set[str]  # which `digest` covers
    names: set[str]  # all that it uses

    @classmethod
    def of(cls, classes: Sequence[type]) -> Self:
        references = References(classes)
        clear_outdated(references.memos)
        own = Fingerprint(classes, follower(classes), references.names)
        digest = _senders_digests.get(classes[0], {}).get(own.digest, own.digest) if classes else own.digest
        outside = references.outside(set(filter(is_users_module, own.modules)))
        return cls(digest, outside, own.modules, references.names)

    def is_like(self, other: "Code") -> bool:
        return (self.digest, self.outside) == (other.digest, other.outside)


def note_sender(classes: Sequence[type], digest: str) -> None:
    """These have just been unpickled."""
    _senders_digests[classes[0]] = {Code.of(classes).digest: digest}


class Constants:
    """Those of one model. `computed` are the values of the attributes and properties that its step reads."""

    def __init__(self, classes: Sequence[type], code: Code, computed: Mapping[str, Any]) -> None:
        self.classes, self.code, self.computed = classes, code, dict(computed)
        self._watch: Watch | None = Watch(self.variables())
        self.computed_digest = self._computed_digest()
        self._fingerprint, self._retired, self._twins = "", 0, weakref.WeakSet[Constants]()

    def variables(self) -> Variables:
        return References(self.classes, list(self.computed.values())).variables

    def _computed_digest(self) -> str:
        return Fingerprint(self.computed, names=self.code.names).digest

    def identity(self, fingerprint: str) -> str:
        """By which the model with these constants, and this fingerprint, is known to caches."""
        self._twins = _twins.setdefault(fingerprint, self._twins)
        self._check_twins()
        self._twins.add(self)
        self._fingerprint, self._retired = fingerprint, _retirements[fingerprint]
        return f"{fingerprint}-{self._retired}" if self._retired else fingerprint

    def has_same_code(self) -> bool:
        return Code.of(self.classes).is_like(self.code)

    def has_same_values(self) -> bool:
        """False once an array that a cached property gave has been changed in place."""
        return self._computed_digest() == self.computed_digest

    def _check_twins(self) -> None:
        """A cache may run a twin's step in place of this one's, and a twin can have globals of its own."""
        for twin in list(self._twins):
            twin.retire_if_changed()

    def are_in_force(self) -> bool:
        if not (self.has_same_code() and self.has_same_values()):
            return False
        self._check_twins()
        return _retirements[self._fingerprint] == self._retired

    def retire_if_changed(self) -> None:
        if self._watch is None or not self._watch.has_changed():
            return
        self._watch = Watch(self.variables()) if self.has_same_code() and self.has_same_values() else None
        if self._watch is None:
            _retirements[self._fingerprint] = max(_retirements[self._fingerprint], self._retired + 1)
