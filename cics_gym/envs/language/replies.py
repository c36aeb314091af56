"""Reading the move in a reply. It is taken from where the prompt asks for it, and never guessed."""

import re
import unicodedata
from collections.abc import Collection

BOX = r"(?:(?:at|in|into|inside|up|on|of|the) )*box(?: number| no\.)? ?(\d{1,9})\b(?!\.\d)"
FIELD = re.compile(r'"(?:move|action|answer|final[_ ]answer)" ?: ?"([^"]*)"|<(?:answer|move|action)>([^<]*)')
FINAL = re.compile(r"\b(?:final (?:answer|move)|^ ?answer) ?:\s*(.*)", re.MULTILINE)
LABELLED = re.compile(r"^ ?(?:my )?(?:move|action|decision|choice) ?:\s*(.*)", re.MULTILINE)
SENTENCE_END = re.compile(r"\.(?!\d)|[!?\n]|\b(?:so|therefore)\b")
# Before a move in its sentence, these words show that it is not being chosen. After it, the next take it back.
DENIAL = re.compile(r"\b(?:not?|never|\w+nt|cannot|avoid|without|instead|than|if|unless|could|might|mistake)\b")
RETRACTION = re.compile(r"\b(?:wait|actually|scratch that|second thought|i mean)\b|[.!\n] ?no\b")
FINISHED = re.compile(r" ?(?:now|first|next|here)? ?(?:[.!,;\n]|because|since|$)")
# Only the end of a reply is read, which bounds the time that reading takes.
LONGEST_READ = 20_000


def stated_move(reply: str, verbs: Collection[str]) -> str | None:
    """Return the move that a reply chooses, as "VERB box N" or "stop", whether or not it is legal.

    That is its marked answer, or a last line that is only a move. Failing those, it is the only move that it names.
    """
    text, by_letters = _plain(reply), {verb.replace("-", ""): verb for verb in verbs}
    pattern = re.compile(rf"\b(?:({'|'.join(verb.replace('-', '[- ]?') for verb in verbs)}) {BOX}|stop\b)")

    def move_of(found: re.Match[str]) -> str:
        return f"{by_letters[re.sub('[- ]', '', found[1])]} box {int(found[2])}" if found[1] else "stop"

    def only_a_move(words: str) -> str | None:
        return move_of(found) if (found := pattern.fullmatch(words.strip(" .!)"))) else None

    *earlier, last = text.split("\n")
    ending = None if earlier and only_a_move(earlier[-1]) else only_a_move(last)  # two such lines are a list
    if finals := list(FINAL.finditer(text)):
        answers = {only_a_move(SENTENCE_END.split(each[1])[0]) for each in finals} | ({ending} - {None})
        return (
            answers.pop()
            if len(answers) == 1 and not RETRACTION.search(text, finals[-1].end(0) - len(finals[-1][1]))
            else None
        )
    if ending:
        return ending
    if labelled := list(LABELLED.finditer(text)):
        text = "\n".join([*[each[1] for each in labelled], text[labelled[-1].end() :]]).strip()
    mentions = list(pattern.finditer(text))
    is_whole = mentions and (mentions[-1].end() == len(text) or not re.search(r"[\w,:]$", text))
    if is_whole and len(set(map(move_of, mentions))) == 1 and all(map(_is_chosen, mentions)):
        return move_of(mentions[0])
    return None


def _is_chosen(move: re.Match[str]) -> bool:
    """Say whether a move is stated to its end, is not denied, and is followed by no second thought or other box."""
    before, after = SENTENCE_END.split(move.string[: move.start()][-300:])[-1], move.string[move.end() :]
    if not move[1] and not re.search(r"(?:^ ?-?|\b(?:i|ill|will|should|lets|(?:choose|is) to)) ?$", before):
        return False  # "stop" is a common word
    has_other_box = (
        set(re.findall(r"box(?:es)? ?(\d+)", after)) - {move[2]} if move[1] else re.search(r"box ?\d", after)
    )
    return bool(FINISHED.match(after)) and not (DENIAL.search(before) or RETRACTION.search(after) or has_other_box)


def _plain(reply: str) -> str:
    """Drop thinking, markup and capitals. A thought that is never closed has not reached its answer."""
    text = re.sub(r"^\s*analysis(?![\s:*])|<\|channel\|>analysis", "<think>", reply)
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.split(r"</(?:think|thinking|reasoning)>|assistantfinal|<\|channel\|>final", text)[-1]
    text = re.sub(r"['’]|<\|\w+\|>", "", re.split(r"<(?:think|thinking|reasoning)>", text)[0][-LONGEST_READ:])
    text = FIELD.sub(r"\nfinal answer: \1\2\n", text).replace("\\boxed", "\nfinal answer: ")
    text = re.sub(r"</?\w+>|\\text\w*|[*_`#>\"“”~$\\\[\](){}]", " ", re.sub(r"</p>|<br>", "\n", text))
    return re.sub(r"[^\S\n]+", " ", text).strip()
