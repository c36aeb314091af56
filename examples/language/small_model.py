"""Score a small language model from Hugging Face on three classical boxes, beside `random` and `index`.

    python examples/language/small_model.py [MODEL]

It needs torch and transformers, and downloads the model. A second run resumes from the transcripts in runs/.
"""

import statistics
import sys
from pathlib import Path

import transformers

import cics_gym

NAME = sys.argv[1] if sys.argv[1:] else "google/flan-t5-base"
INSTANCES, EPISODES = 20, 2

is_seq2seq = transformers.AutoConfig.from_pretrained(NAME).is_encoder_decoder
kind = transformers.AutoModelForSeq2SeqLM if is_seq2seq else transformers.AutoModelForCausalLM
tokenizer, model = transformers.AutoTokenizer.from_pretrained(NAME), kind.from_pretrained(NAME, dtype="float32")


def reply_to(prompt):
    if not is_seq2seq:
        prompt = tokenizer.apply_chat_template(
            [{"role": "user", "content": prompt}], tokenize=False, add_generation_prompt=True
        )
    inputs = tokenizer(prompt, return_tensors="pt")
    tokens = model.generate(**inputs, max_new_tokens=16, do_sample=False)[0]
    return tokenizer.decode(tokens if is_seq2seq else tokens[inputs.input_ids.shape[1] :], skip_special_tokens=True)


player = cics_gym.adapt(reply_to, text=True, transcripts=Path("runs", f"{NAME.replace('/', '-')}.jsonl"))
instances = cics_gym.instance_set("CICS-PB-v0", n=3)[:INSTANCES]
optima = [cics_gym.solve(each).value for each in instances]
for name, policy in {NAME: player, "random": "random", "index": "index"}.items():
    regrets = [cics_gym.regret_breakdown(policy, each, episodes=EPISODES, seed=at) for at, each in enumerate(instances)]
    print(f"{name}, {sum(each.total.calls for each in regrets)} calls. Mean gap in percent, and its standard error:")
    for part in regrets[0]._fields:
        gaps = [100 * getattr(regret, part).value / optimum for regret, optimum in zip(regrets, optima, strict=True)]
        print(f"  {part:20} {statistics.mean(gaps):6.1f} ± {statistics.stdev(gaps) / INSTANCES**0.5:.1f}")
