"""Reading the move in a reply. The reader forgives its dress, and gives no move where it would have to guess."""

import re
import unicodedata
from collections.abc import Collection

BOX = r"(?:(?:at|in|into|inside|up|the) )*box(?: number| no\.)? ?(\d{1,9})\b(?!\.\d)"
# In the same clause before a move, these words show that it is only mentioned.
DENIAL = re.compile(r"\b(not|no|never|cannot|dont|avoid|without|neither|nor|instead of|(wo|ca|is|\w+ould|must)nt)\b")
HEDGE = re.compile(r"\b(could|might|may|maybe|perhaps|either|whether|than|later|legal|options?)\b")
CONDITION = re.compile(r"\b(if|unless|otherwise|suppose|when)\b")
# These follow a move that is only asked about or judged.
REMARK = re.compile(
    r" ?(\?|(is|would|costs?|has|gives|if|unless|later)\b(?! (the |my )?(best|optimal|move|answer|choice)))"
)
SECOND_THOUGHT = re.compile(
    r"\b(wait|actually|i mean|scratch that|second thought|instead(?! of))\b|^ ?,? ?(or|and) (box )?\d"
)
# "Stop" is a common word, so it is a move only in a clause with no other words than these.
STOP_CLAUSE = re.compile(
    r"((so|then|thus|therefore|i|ill|we|will|should|to|choose|lets|my|the|final|best|"
    r"move|answer|action|is|now|just|it|do|not|dont) )*"
)
LIST_JOINT = re.compile(r"([\s,;/|-]|\bor\b|\d+[.)])*")
CLAUSE_END, SENTENCE_END = (
    re.compile(r"[.,;:!?\n]|\b(?:but|so|therefore)\b"),
    re.compile(r"[.!?\n]|\b(?:so|therefore)\b"),
)
# Only the end of a reply is read, which bounds the time that reading takes.
LONGEST_READ, LONGEST_SENTENCE = 20_000, 300


def stated_move(reply: str, verbs: Collection[str]) -> str | None:
    """Return the last move that a reply states, as "VERB box N" or "stop", whether or not it is legal."""
    text, spellings = _plain(reply), "|".join(verb.replace("-", "[- ]?") for verb in verbs)
    by_letters = {verb.replace("-", ""): verb for verb in verbs}
    stated, end = None, 0
    for found in re.finditer(rf"\b(?:({spellings}) {BOX}|stop\b(?: now| here)?)", text):
        move = f"{by_letters[re.sub('[- ]', '', found[1])]} box {int(found[2])}" if found[1] else "stop"
        before, after = (
            text[max(0, found.start() - LONGEST_SENTENCE) : found.start()],
            text[found.end() : found.end() + 40],
        )
        clause, sentence = CLAUSE_END.split(before)[-1].lstrip(" -"), SENTENCE_END.split(before)[-1]
        if move == "stop" and not (STOP_CLAUSE.fullmatch(clause) and re.match(r" ?([.,;!\n]|because|since|$)", after)):
            continue
        if DENIAL.search(clause):
            stated = None if stated == move else stated
        elif end and move != stated and LIST_JOINT.fullmatch(text[end : found.start()]):
            stated, end = None, found.end()  # a list of moves chooses none of them
        elif not (HEDGE.search(clause) or CONDITION.search(sentence) or REMARK.match(after)):
            stated, end = move, found.end()
    return None if SECOND_THOUGHT.search(text[end:]) else stated


def _plain(reply: str) -> str:
    """Drop thinking, markup and capitals. A thought that is never closed has not reached its answer."""
    text = unicodedata.normalize("NFKC", reply).casefold()
    text = re.split(r"<(?:think|thinking|reasoning)>", re.split(r"</(?:think|thinking|reasoning)>", text)[-1])[0]
    text = re.sub(r"</?(?:answer|move|action|p|br)>", "\n", re.sub(r"['’]", "", text[-LONGEST_READ:]))
    text = re.sub(r"</?\w+>|\\(?:boxed|text\w*)|[*_`#>\"“”~$\\\[\](){}]", " ", text)
    return re.sub(r"[^\S\n]+", " ", text)
