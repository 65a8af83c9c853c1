// Stand-ins for the model providers. Each gives the same answer, whole or as events, in its provider's format.
import { gzipSync } from 'node:zlib';
import { sendJson } from '../../support/http.ts';

export const PROMPT = 'Where is my zanzibar parcel?';
const PIECES = ['Halfway to ', 'Timbuktu ☀️'];
export const ANSWER = PIECES.join('');

const data = (value) => `data: ${JSON.stringify(value)}\n\n`;
const typed = (value) => `event: ${value.type}\n${data(value)}`;

const completion = { id: 'chatcmpl-1', created: 1, model: 'gpt-4.1-mini' };
const chatUsage = { prompt_tokens: 30, completion_tokens: 12, total_tokens: 42 };
const chunk = (choices, usage = null) =>
  data({ ...completion, object: 'chat.completion.chunk', choices, usage });

export const CHAT = {
  tokens: 42,
  whole: {
    ...completion,
    object: 'chat.completion',
    choices: [{ index: 0, message: { role: 'assistant', content: ANSWER }, finish_reason: 'stop' }],
    usage: chatUsage,
  },
  opening: [
    chunk([{ index: 0, delta: { role: 'assistant', content: '' }, finish_reason: null }]),
    chunk([{ index: 0, delta: { content: PIECES[0] }, finish_reason: null }]),
  ],
  closing: (sent) => [
    chunk([{ index: 0, delta: { content: PIECES[1] }, finish_reason: null }]),
    chunk([{ index: 0, delta: {}, finish_reason: 'stop' }]),
    ...(sent.stream_options?.include_usage ? [chunk([], chatUsage)] : []),
    'data: [DONE]\n\n',
  ],
};

const part = { type: 'output_text', text: ANSWER, annotations: [] };
const item = { id: 'msg_1', type: 'message', role: 'assistant', status: 'completed', content: [part] };
const response = {
  id: 'resp_1',
  object: 'response',
  created_at: 1,
  model: 'gpt-4.1-mini',
  status: 'completed',
  output: [item],
  usage: { input_tokens: 31, output_tokens: 12, total_tokens: 43 },
};
const at = { item_id: item.id, output_index: 0, content_index: 0 };

export const RESPONSES = {
  tokens: 43,
  whole: response,
  opening: [
    { type: 'response.created', response: { ...response, status: 'in_progress', output: [], usage: null } },
    {
      type: 'response.output_item.added',
      output_index: 0,
      item: { ...item, status: 'in_progress', content: [] },
    },
    { type: 'response.content_part.added', ...at, part: { ...part, text: '' } },
    { type: 'response.output_text.delta', ...at, delta: PIECES[0] },
  ].map(typed),
  closing: () =>
    [
      { type: 'response.output_text.delta', ...at, delta: PIECES[1] },
      { type: 'response.output_text.done', ...at, text: ANSWER },
      { type: 'response.content_part.done', ...at, part },
      { type: 'response.output_item.done', output_index: 0, item },
      { type: 'response.completed', response },
    ].map(typed),
};

const message = {
  id: 'msg_1',
  type: 'message',
  role: 'assistant',
  model: 'claude-haiku-4-5',
  stop_sequence: null,
};
const input = { input_tokens: 20, cache_creation_input_tokens: 5, cache_read_input_tokens: 7 };
const textDelta = (text) => ({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } });

export const ANTHROPIC = {
  tokens: 20 + 5 + 7 + 12,
  whole: {
    ...message,
    content: [{ type: 'text', text: ANSWER }],
    stop_reason: 'end_turn',
    usage: { ...input, output_tokens: 12 },
  },
  opening: [
    {
      type: 'message_start',
      message: { ...message, content: [], stop_reason: null, usage: { ...input, output_tokens: 1 } },
    },
    { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
    { type: 'ping' },
    textDelta(PIECES[0]),
  ].map(typed),
  closing: () =>
    [
      textDelta(PIECES[1]),
      { type: 'content_block_stop', index: 0 },
      {
        type: 'message_delta',
        delta: { stop_reason: 'end_turn', stop_sequence: null },
        // The counts are cumulative: one that is repeated replaces the earlier, and a null leaves it.
        usage: { input_tokens: 20, cache_creation_input_tokens: null, output_tokens: 12 },
      },
      { type: 'message_stop' },
    ].map(typed),
};

const generated = (text, usageMetadata, finishReason) => ({
  candidates: [{ content: { role: 'model', parts: [{ text }] }, index: 0, finishReason }],
  usageMetadata,
  modelVersion: 'gemini-2.5-flash',
});
const geminiUsage = {
  promptTokenCount: 25,
  candidatesTokenCount: 12,
  thoughtsTokenCount: 8,
  totalTokenCount: 45,
};
const withCrLf = (value) => data(value).replaceAll('\n', '\r\n');

export const GEMINI = {
  tokens: 45,
  whole: generated(ANSWER, geminiUsage, 'STOP'),
  // Without `alt=sse`, Gemini streams one JSON list.
  list: [generated(PIECES[0], { totalTokenCount: 25 }), generated(PIECES[1], geminiUsage, 'STOP')],
  opening: [withCrLf(generated(PIECES[0], { promptTokenCount: 25, totalTokenCount: 25 }))],
  closing: () => [withCrLf(generated(PIECES[1], geminiUsage, 'STOP'))],
};

const ORGANISATION = { 'openai-organization': 'acme', 'anthropic-organization-id': 'acme' };
const OUTPUT_COUNTS = /"(total_tokens|output_tokens|completion_tokens|totalTokenCount)":\d+/g;

/**
 * A handler for `startUpstream`, which a test steers through `script`:
 * - `midway(res)` runs after a stream's first words, and may wait or cut it.
 * - `status` makes it refuse, with an error that quotes the prompt.
 * - `tokens` replaces the counts that it reports.
 */
export function provider(format, script) {
  const counted = (text) => (script.tokens ? text.replace(OUTPUT_COUNTS, `"$1":${script.tokens}`) : text);

  function sendWhole(req, res) {
    const text = counted(JSON.stringify(format.whole));
    const takesGzip = req.headers['accept-encoding']?.includes('gzip');
    if (takesGzip) res.setHeader('content-encoding', 'gzip');
    res.writeHead(200, { ...ORGANISATION, 'content-type': 'application/json' });
    res.end(takesGzip ? gzipSync(text) : text);
  }

  async function sendEvents(res, sent) {
    res.writeHead(200, { ...ORGANISATION, 'content-type': 'text/event-stream; charset=utf-8' });
    for (const event of format.opening) res.write(event);
    await script.midway?.(res);
    if (res.destroyed) return;
    for (const event of format.closing(sent)) res.write(counted(event));
    res.end();
  }

  return (req, res, { body }) => {
    const error = { type: 'invalid_request_error', message: `Cannot answer "${PROMPT}"` };
    if (script.status) return sendJson(res, { error }, script.status);
    const sent = JSON.parse(body);
    if (req.url.endsWith(':streamGenerateContent')) return sendJson(res, format.list);
    const streams = sent.stream || req.url.endsWith(':streamGenerateContent?alt=sse');
    return streams ? sendEvents(res, sent) : sendWhole(req, res);
  };
}
