import { createOpenAI } from '@ai-sdk/openai';
import { APICallError, type ModelMessage, streamText } from 'ai';
import type { BaseInput, UpstreamClient } from 'postern/functions';

interface Message {
  role: 'user' | 'assistant';
  parts: { type: string; text?: string }[];
}

// In your own project, `postern types` writes this type as Input<'chat'>.
interface ChatInput extends BaseInput {
  body: { messages: Message[] };
  upstream(name: 'openai'): UpstreamClient;
}

/** Text alone: for a file part, the SDK may download whatever URL the caller has put in it. */
function textOf({ role, parts }: Message): ModelMessage {
  const texts = parts.filter(({ type }) => type === 'text').map(({ text }) => text);
  return { role, content: texts.join('') };
}

export function chat({ body, upstream, charge, signal, log }: ChatInput): Response {
  // The gateway adds the real key, and holds the call to the upstream's budget and breaker.
  const { fetch, baseUrl } = upstream('openai');
  const openai = createOpenAI({ fetch, baseURL: baseUrl, apiKey: 'unused' });

  const result = streamText({
    model: openai.chat('gpt-4.1-mini'),
    system: 'Be brief.',
    messages: body.messages.map(textOf),
    maxOutputTokens: 1000,
    maxRetries: 0,
    abortSignal: signal,
    // A stream that was cut has no total, and the reserve then stands.
    onFinish: ({ totalUsage }) => charge(totalUsage.totalTokens),
    // Left to itself the SDK prints the whole error, which holds the prompt.
    onError({ error }) {
      const status = APICallError.isInstance(error) ? error.statusCode : undefined;
      log.warn({ status }, 'the model failed');
    },
  });
  return result.toUIMessageStreamResponse({ onError: () => 'The assistant is not available just now.' });
}
