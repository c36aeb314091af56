"""Reading the move in a reply. The reader forgives its dress, and gives no move where it would have to guess."""

import re
import unicodedata
from collections.abc import Collection


def _any_of(words: str) -> str:
    return rf"\b(?:{'|'.join(word.replace('_', ' ') for word in words.split())})\b"


BOX = r"(?:(?:at|in|into|inside|up|on|of|the) )*box(?: number| no\.)? ?(\d{1,9})\b(?!\.\d)"
SENTENCE_END = re.compile(r"\.(?!\d)|[!?\n]|" + _any_of("so therefore"))
CLAUSE_END = re.compile(rf"{SENTENCE_END.pattern}|[,;:—–]| - |\bbut\b")
MARKER = re.compile(_any_of("answer move action decision choice") + " ?: ?")
# In the same clause before a move, these words show that it is only mentioned, or is for a later turn.
DENIAL = re.compile(_any_of(r"not no never cannot avoid without nor instead_of (?:do|does|wo|ca|is|\w+ould|must)nt"))
HEDGE = re.compile(_any_of("could might may maybe perhaps either whether than later moves options consider\\w*"))
CONDITION = re.compile(_any_of("if unless otherwise suppose when"))
LATER = re.compile(_any_of("then next afterwards before after"))
# After "to", a move is chosen only in a clause with one of these words.
CHOOSING = re.compile(
    _any_of("choose decide decided going want like best better optimal move action answer choice time")
)
# These follow a move that is only asked about, judged or priced.
VERDICT = r"(?! (?:the |my )?(?:best|optimal|final|move|answer|choice))"
REMARK = re.compile(
    rf" ?(?:\?|[:=] ?(?:-?\d|expected|total|cost)|{_any_of('is would costs? has gives if unless later')}{VERDICT})"
)
# These follow a move that is taken back, or that was not the conclusion.
TURN = _any_of("wait actually i_mean scratch_that second_thought instead so(?!_that) therefore")
SECOND_THOUGHT = re.compile(rf"{TURN}[^\n]*(?:box \d|\bstop\b)|\bshould stop\b|^ ?,? ?(?:or|and) (?:box )?\d")
# "Stop" is a common word, so it is a move only in a clause with no other words than these.
STOP_WORDS = "so then thus i ill we will would should think to choose lets my the final best optimal move is now just"
STOP_CLAUSE = re.compile(rf"(?:{_any_of(f'{STOP_WORDS} do not dont')} )*")
LIST_JOINT = re.compile(r"(?:[ ,;/|-]|\n(?! ?\n)|\b(?:or|and)\b|\b\w{1,2}[.)])*")
# Only the end of a reply is read, which bounds the time that reading takes.
LONGEST_READ, LONGEST_SENTENCE = 20_000, 300


def stated_move(reply: str, verbs: Collection[str]) -> str | None:
    """Return the last move that a reply states, as "VERB box N" or "stop", whether or not it is legal.

    A move that is marked as the answer stands, whatever explanation follows it, unless that takes it back.
    """
    text = _plain(reply)
    for marker in list(MARKER.finditer(text))[-1:]:
        answer, *rest = SENTENCE_END.split(text[marker.end() :].lstrip(), maxsplit=1)
        if (move := _last_move(answer, verbs)) and not SECOND_THOUGHT.search("".join(rest)):
            return move
    return _last_move(text, verbs)


def _last_move(text: str, verbs: Collection[str]) -> str | None:
    spellings = "|".join(verb.replace("-", "[- ]?") for verb in verbs)
    by_letters, stated, end = {verb.replace("-", ""): verb for verb in verbs}, None, 0
    for found in re.finditer(rf"\b(?:({spellings}) {BOX}|stop\b(?: now| here)?)", text):
        move = f"{by_letters[re.sub('[- ]', '', found[1])]} box {int(found[2])}" if found[1] else "stop"
        before, after = text[max(0, found.start() - LONGEST_SENTENCE) : found.start()], text[found.end() :][:40]
        clause, sentence = CLAUSE_END.split(before)[-1].lstrip(" -"), SENTENCE_END.split(before)[-1]
        if move == "stop" and not (STOP_CLAUSE.fullmatch(clause) and re.match(r" ?([.,;!\n]|because|since|$)", after)):
            continue
        is_discussed = re.search(r"\bto $", clause) and not CHOOSING.search(clause)
        is_aside = (
            HEDGE.search(clause)
            or CONDITION.search(sentence)
            or (stated and LATER.search(sentence[end - found.start() :]))
        )
        if DENIAL.search(clause):
            stated = None if stated == move else stated
        elif end and move != stated and found.start() < end + 20 and LIST_JOINT.fullmatch(text[end : found.start()]):
            stated, end = None, found.end()  # a list of moves chooses none of them
        elif not (is_discussed or is_aside or REMARK.match(after)):
            stated, end = move, found.end()
    return None if SECOND_THOUGHT.search(text[end:]) else stated


def _plain(reply: str) -> str:
    """Drop thinking, markup and capitals. A thought that is never closed has not reached its answer."""
    text = unicodedata.normalize("NFKC", reply).casefold()
    text = re.split(r"<(?:think|thinking|reasoning)>", re.split(r"</(?:think|thinking|reasoning)>", text)[-1])[0]
    text = re.sub(r"<(?:answer|move|action)>|\\boxed", "\nanswer: ", re.sub(r"['’]", "", text[-LONGEST_READ:]))
    text = re.sub(r"</(?:answer|move|action|p)>|<br>", "\n", text)
    text = re.sub(r"</?\w+>|\\text\w*|[*_`#>\"“”~$\\\[\]({}]|(?<=\w{3})\)|(?<=box \d)\)", " ", text)
    return re.sub(r"[^\S\n]+", " ", text)
