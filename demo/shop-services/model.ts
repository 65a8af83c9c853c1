import { randomUUID } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import { NOT_FOUND, startStandIn } from '../loopback.ts';
import { bearerOf, jsonReply } from './http.ts';

const CHARACTERS_PER_TOKEN = 4;

const Prompt = z.object({ messages: z.array(z.object({ role: z.string(), content: z.string() })) });

/** Which fact answers which kind of question, and how the answer is worded. */
const TOPICS = [
  { fact: 'Care', asked: /care|clean|wash|oven/i, wording: '%' },
  { fact: 'Price', asked: /price|cost|much/i, wording: 'It costs %.' },
  { fact: 'Stock', asked: /stock|many|left/i, wording: 'We have %.' },
  { fact: 'Making', asked: /made|make|glaze|clay/i, wording: '%' },
];

/** There is no model here. It picks a line such as "Care: …" from the instructions, by the question's words. */
function answer(instructions: string, question: string): string {
  const topic = TOPICS.find(({ asked }) => asked.test(question));
  const fact = topic && new RegExp(`^${topic.fact}: (.*)$`, 'm').exec(instructions)?.[1];
  if (!topic || !fact)
    return 'I can tell you how it is made, how to care for it, its price and how many are left.';
  return topic.wording.replace('%', () => fact);
}

/** The paid API that `shop/upstreams/model.yaml` describes. */
export async function startModel() {
  const apiKey = randomUUID();
  const server = await startStandIn(async ({ pathname }, req) => {
    if (pathname !== '/chat/completions') return NOT_FOUND;
    if (bearerOf(req) !== apiKey) return jsonReply({ error: { message: 'The key is not valid.' } }, 401);

    const { messages } = Prompt.parse(await json(req));
    const textFrom = (role: string) => messages.findLast((message) => message.role === role)?.content ?? '';
    const [instructions, question] = [textFrom('system'), textFrom('user')];
    const content = answer(instructions, question);
    const characters = instructions.length + question.length + content.length;
    return jsonReply({
      choices: [{ message: { role: 'assistant', content } }],
      usage: { total_tokens: Math.ceil(characters / CHARACTERS_PER_TOKEN) },
    });
  });
  return { ...server, apiKey };
}
