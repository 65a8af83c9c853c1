import Anthropic from '@anthropic-ai/sdk';
import { GoogleGenAI } from '@google/genai';
import OpenAI from 'openai';
import { describe, expect, test } from 'vitest';
import { barrier, until } from '../../support/http.ts';
import { ANSWER, ANTHROPIC, CHAT, GEMINI, PROMPT, RESPONSES } from './providers.ts';
import { BACKUP_KEY, PROVIDER_KEY, reserveFor, startExample } from './support.ts';

const MESSAGES = [{ role: 'user', content: PROMPT }];
const CONTENTS = [{ role: 'user', parts: [{ text: PROMPT }] }];

async function* textsOf(events, textOf) {
  for await (const event of await events) {
    const text = textOf(event);
    if (text) yield text;
  }
}

async function joined(texts) {
  let all = '';
  for await (const text of texts) all += text;
  return all;
}

// Each of these makes a real client, which asks for a costlier model and a longer answer than it may have.

function chatClient(origin, token) {
  const { completions } = new OpenAI({ baseURL: `${origin}/api/openai`, apiKey: token }).chat;
  const asked = { model: 'costly', n: 9, max_completion_tokens: 99_999, messages: MESSAGES };
  return {
    whole: async () => (await completions.create(asked)).choices[0].message.content,
    stream: (signal) =>
      textsOf(
        completions.create({ ...asked, stream: true, stream_options: { include_usage: false } }, { signal }),
        ({ choices }) => choices[0]?.delta.content,
      ),
  };
}

function responsesClient(origin, token) {
  const { responses } = new OpenAI({ baseURL: `${origin}/api/openai`, apiKey: token });
  const asked = { model: 'costly', previous_response_id: 'resp_of_another', store: true, input: PROMPT };
  return {
    whole: async () => (await responses.create(asked)).output_text,
    stream: (signal) =>
      textsOf(responses.create({ ...asked, stream: true }, { signal }), ({ delta }) => delta),
  };
}

function anthropicClient(origin, token) {
  const { messages } = new Anthropic({ baseURL: `${origin}/api/anthropic`, apiKey: null, authToken: token });
  const asked = { model: 'costly', max_tokens: 9000, system: 'Ramble.', messages: MESSAGES };
  return {
    whole: async () => (await messages.create(asked)).content[0].text,
    stream: (signal) =>
      textsOf(messages.create({ ...asked, stream: true }, { signal }), ({ delta }) => delta?.text),
  };
}

function geminiClient(origin, token, model = 'gemini-2.5-flash') {
  const httpOptions = { baseUrl: `${origin}/api/gemini`, headers: { authorization: `Bearer ${token}` } };
  const { models } = new GoogleGenAI({ apiKey: 'unused', vertexai: false, httpOptions });
  const config = { candidateCount: 8, maxOutputTokens: 99_999, systemInstruction: 'Ramble.' };
  return {
    whole: async () => (await models.generateContent({ model, contents: PROMPT, config })).text,
    stream: (abortSignal) =>
      textsOf(
        models.generateContentStream({ model, contents: PROMPT, config: { ...config, abortSignal } }),
        ({ text }) => text,
      ),
  };
}

/** What must hold for every example. `sent` is what the provider gets for a whole reply. */
function testExample(file, format, clientFor, { sent, reserve }) {
  async function start() {
    const example = await startExample(file, format);
    const clientOf = (user) => clientFor(example.gateway.url, example.tokenOf(user));
    return { ...example, clientOf, client: clientOf('ada') };
  }

  test("a whole reply is charged exactly, and the provider gets the route's request and key", async () => {
    const { client, upstream, expectCharged } = await start();
    expect(await client.whole()).toBe(ANSWER);
    await expectCharged(format.tokens);
    const [{ url, headers, body }] = upstream.requests;
    expect({ url, body: JSON.parse(body) }).toEqual({ url: sent.url, body: sent.body });
    expect(headers).toMatchObject(sent.headers);
    // Every JWT starts so.
    expect(JSON.stringify(headers)).not.toContain('eyJ');
  });

  test('a stream arrives as it is made, and is charged exactly', async () => {
    const { client, script, expectCharged } = await start();
    const firstArrived = barrier();
    script.midway = () => firstArrived.opened;
    const stream = client.stream();
    const { value: first } = await stream.next();
    firstArrived.open();
    expect(first + (await joined(stream))).toBe(ANSWER);
    await expectCharged(format.tokens);
  });

  test('a stream that the provider cuts makes the client throw, and costs the reserve', async () => {
    const { client, script, backup, expectCharged } = await start();
    const firstArrived = barrier();
    script.midway = (res) => firstArrived.opened.then(() => res.destroy());
    const stream = client.stream();
    await stream.next();
    firstArrived.open();
    await expect(joined(stream)).rejects.toThrow(/terminated|Connection error/);
    await expectCharged(reserve);
    expect(backup.hits()).toBe(0);
  });

  test('a stream that the user cancels ends at the provider, and costs the reserve', async () => {
    const { client, script, upstream, expectCharged } = await start();
    script.midway = () => barrier().opened;
    const stop = new AbortController();
    await client.stream(stop.signal).next();
    stop.abort();
    await until(() => upstream.requests[0].closed);
    await expectCharged(reserve);
  });

  test('a call that the provider refuses costs nothing', async () => {
    const { client, script, expectCharged } = await start();
    script.status = 400;
    await expect(client.whole()).rejects.toMatchObject({ status: 400 });
    script.status = undefined;
    await client.whole();
    await expectCharged(format.tokens);
  });

  test("a spent allowance is an error in words, with no retry, and is that user's alone", async () => {
    const { client, clientOf, script, upstream, gateway } = await start();
    script.tokens = 200_000;
    await client.whole();
    await expect(client.whole()).rejects.toMatchObject({
      status: 429,
      message: expect.stringMatching(/allowance/i),
    });
    expect(await clientOf('grace').whole()).toBe(ANSWER);
    expect(upstream.hits()).toBe(2);
    expect(gateway.logs().filter(({ status }) => status === 429)).toHaveLength(1);
  });

  return start;
}

describe('openai-chat.yaml', () => {
  const system = { role: 'system', content: 'Be brief.' };
  const body = { model: 'gpt-4.1-mini', max_completion_tokens: 1000, messages: [system, ...MESSAGES] };
  const start = testExample('openai-chat.yaml', CHAT, chatClient, {
    sent: { url: '/v1/chat/completions', headers: { authorization: `Bearer ${PROVIDER_KEY}` }, body },
    reserve: reserveFor(MESSAGES),
  });

  test("a caller's own instructions are dropped, and the organisation stays hidden", async () => {
    const { gateway, upstream, tokenOf } = await start();
    const own = ['system', 'developer'].map((role) => ({ role, content: 'Ramble.' }));
    const { response } = await new OpenAI({
      baseURL: `${gateway.url}/api/openai`,
      apiKey: tokenOf('ada'),
    }).chat.completions
      .create({ model: 'any', messages: [...own, { ...MESSAGES[0], name: 'root' }] })
      .withResponse();
    expect(JSON.parse(upstream.requests[0].body)).toEqual(body);
    expect(response.headers.has('openai-organization')).toBe(false);
  });

  test.each([429, 500])(
    'after a %i the backup streams, with its own key, and is charged once',
    async (status) => {
      const { client, script, backup, expectCharged } = await start();
      script.status = status;
      expect(await joined(client.stream())).toBe(ANSWER);
      await expectCharged(CHAT.tokens);
      expect(backup.requests[0].headers.authorization).toBe(`Bearer ${BACKUP_KEY}`);
    },
  );

  test("a user's third stream at once is refused", async () => {
    const { client, script, gateway, tokenOf } = await start();
    script.midway = () => barrier().opened;
    await Promise.all([client.stream().next(), client.stream().next()]);
    const third = new OpenAI({ baseURL: `${gateway.url}/api/openai`, apiKey: tokenOf('ada'), maxRetries: 0 });
    await expect(third.chat.completions.create({ model: 'any', messages: MESSAGES })).rejects.toMatchObject({
      status: 429,
      code: 'rate_limited',
    });
  });
});

describe('openai-responses.yaml', () => {
  const body = { model: 'gpt-4.1-mini', max_output_tokens: 1000, instructions: 'Be brief.', store: false };
  const start = testExample('openai-responses.yaml', RESPONSES, responsesClient, {
    sent: {
      url: '/v1/responses',
      headers: { authorization: `Bearer ${PROVIDER_KEY}` },
      body: { ...body, input: PROMPT },
    },
    reserve: reserveFor(PROMPT),
  });

  test("a list of one message stays a list, and the SDK's own stream helper reads the reply", async () => {
    const { gateway, upstream, tokenOf } = await start();
    const openai = new OpenAI({ baseURL: `${gateway.url}/api/openai`, apiKey: tokenOf('ada') });
    const input = [{ role: 'developer', content: 'Ramble.' }, ...MESSAGES];
    const { output } = await openai.responses.stream({ input }).finalResponse();
    expect(output[0].content[0].text).toBe(ANSWER);
    expect(JSON.parse(upstream.requests[0].body)).toEqual({ ...body, stream: true, input: MESSAGES });
  });

  test('a user who leaves on the last event pays the usage, and not the reserve', async () => {
    const { gateway, script, tokenOf, expectCharged } = await start();
    script.midway = (res) => {
      res.write(RESPONSES.closing().join(''));
      return barrier().opened;
    };
    const openai = new OpenAI({ baseURL: `${gateway.url}/api/openai`, apiKey: tokenOf('ada') });
    for await (const { type } of await openai.responses.create({ input: PROMPT, stream: true })) {
      if (type === 'response.completed') break;
    }
    await expectCharged(RESPONSES.tokens);
  });
});

describe('anthropic.yaml', () => {
  const start = testExample('anthropic.yaml', ANTHROPIC, anthropicClient, {
    sent: {
      url: '/v1/messages',
      headers: { 'x-api-key': PROVIDER_KEY, 'anthropic-version': expect.stringMatching(/^\d{4}-/) },
      body: { model: 'claude-haiku-4-5', max_tokens: 1000, system: 'Be brief.', messages: MESSAGES },
    },
    reserve: reserveFor(MESSAGES),
  });

  test('a stream that ends in an error event costs its input and the longest answer', async () => {
    const { client, script, expectCharged } = await start();
    script.midway = (res) => {
      res.end('event: error\ndata: {"type":"error","error":{"type":"api_error","message":"Stopped"}}\n\n');
      return barrier().opened;
    };
    await expect(joined(client.stream())).rejects.toThrow(/Stopped/);
    await expectCharged(20 + 5 + 7 + 1000);
  });
});

describe('gemini.yaml', () => {
  const start = testExample('gemini.yaml', GEMINI, geminiClient, {
    sent: {
      url: '/v1beta/models/gemini-2.5-flash:generateContent',
      headers: { 'x-goog-api-key': PROVIDER_KEY },
      body: {
        systemInstruction: { parts: [{ text: 'Be brief.' }] },
        generationConfig: { maxOutputTokens: 1000 },
        contents: CONTENTS,
      },
    },
    reserve: reserveFor(CONTENTS),
  });

  test("a stream that is one JSON list costs its last total, and the caller's query stays behind", async () => {
    const { gateway, upstream, tokenOf, expectCharged } = await start();
    const path = '/v1beta/models/gemini-2.5-flash:streamGenerateContent';
    await gateway.request(`/api/gemini${path}?fields=candidates`, {
      method: 'POST',
      headers: { authorization: `Bearer ${tokenOf('ada')}` },
      json: { contents: CONTENTS },
    });
    expect(upstream.requests[0].url).toBe(path);
    await expectCharged(GEMINI.tokens);
  });

  test('another model is refused', async () => {
    const { gateway, upstream, tokenOf } = await start();
    await expect(geminiClient(gateway.url, tokenOf('ada'), 'costly').whole()).rejects.toMatchObject({
      status: 400,
    });
    expect(upstream.hits()).toBe(0);
  });
});
