import type { Input } from 'postern/functions';

/** The route's `cost.reserve` allows for an answer of this length. */
const MAX_ANSWER_TOKENS = 200;

/** Asks the model about one product. The visitor chooses the question, and nothing else of the request. */
export async function answerQuestion({ body, steps, upstream, charge, fail }: Input<'answerQuestion'>) {
  const { product, details } = steps;
  const instructions = [
    'You help the customers of a pottery shop. Answer briefly, and only from these facts.',
    `Name: ${product.name}`,
    `Price: ${product.price.toFixed(2)} euros`,
    `Stock: ${details.inStock} left`,
    `Making: ${details.story}`,
    `Care: ${details.care}`,
  ];
  const completion = await upstream('model').post('/chat/completions', {
    json: {
      model: 'small',
      max_completion_tokens: MAX_ANSWER_TOKENS,
      messages: [
        { role: 'system', content: instructions.join('\n') },
        { role: 'user', content: body.content },
      ],
    },
  });
  charge(completion.usage.total_tokens);

  const [choice] = completion.choices;
  if (!choice) return fail(502, 'The model gave no answer.');
  return { answer: choice.message.content };
}
