import { Chat } from '@ai-sdk/react';
import { DefaultChatTransport } from 'ai';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { CHROMIUM, launchBrowser, openPage } from '../../support/browser.ts';
import { forThisTest } from '../../support/fixture.ts';
import { ROOT } from '../../support/gateway.ts';
import { bearer } from '../../support/guards.ts';
import { barrier, until } from '../../support/http.ts';
import { ANSWER, CHAT, PROMPT } from './providers.ts';
import { PROVIDER_KEY, reserveFor, startExample } from './support.ts';

const PAGE = `
import { useChat } from '@ai-sdk/react';
import { DefaultChatTransport } from 'ai';
import { createRoot } from 'react-dom/client';

const transport = new DefaultChatTransport({ api: '/api/chat', headers: HEADERS });

function Page() {
  const { messages, sendMessage, status, error } = useChat({ transport });
  return (
    <main>
      {messages.map(({ id, parts }) => <p key={id}>{parts.map(({ text }) => text)}</p>)}
      {error && <p role="alert">{JSON.parse(error.message).detail}</p>}
      <button disabled={status !== 'ready'} onClick={() => sendMessage({ text: PROMPT })}>Ask</button>
    </main>
  );
}
createRoot(document.body.appendChild(document.createElement('div'))).render(<Page />);
`;

/** `chat` is the object that the hook wraps. */
async function start() {
  const example = await startExample('use-chat.yaml', CHAT);
  const headers = bearer(example.tokenOf('ada'));
  const chat = new Chat({
    transport: new DefaultChatTransport({ api: `${example.gateway.url}/api/chat`, headers }),
  });
  const answer = () =>
    chat.lastMessage?.role === 'assistant' ? chat.lastMessage.parts.map(({ text }) => text).join('') : '';
  return { ...example, headers, chat, answer, ask: () => chat.sendMessage({ text: PROMPT }) };
}

describe('use-chat.yaml', () => {
  test('a conversation streams, and each turn is charged exactly', async () => {
    const { ask, answer, upstream, expectCharged } = await start();
    await ask();
    await ask();
    expect(answer()).toBe(ANSWER);
    await expectCharged(2 * CHAT.tokens);
    const { url, headers, body } = upstream.requests[1];
    expect([url, headers.authorization]).toEqual(['/v1/chat/completions', `Bearer ${PROVIDER_KEY}`]);
    expect(JSON.parse(body).messages.map(({ content }) => content)).toEqual([
      'Be brief.',
      PROMPT,
      ANSWER,
      PROMPT,
    ]);
  });

  test("a file's URL is neither downloaded nor passed on", async () => {
    const { chat, answer, upstream, backup } = await start();
    const file = { type: 'file', mediaType: 'application/pdf', url: `${backup.url}/a.pdf` };
    await chat.sendMessage({ text: PROMPT, files: [file] });
    expect(answer()).toBe(ANSWER);
    expect(backup.hits()).toBe(0);
    expect(String(upstream.requests[0].body)).not.toContain('a.pdf');
  });

  test('a stream that the provider cuts ends in an error, and costs the reserve', async () => {
    const { ask, answer, chat, script, expectCharged } = await start();
    script.midway = (res) => until(answer).then(() => res.destroy());
    await ask();
    expect(chat.status).toBe('error');
    await expectCharged(reserveFor(chat.messages.slice(0, 1)));
  });

  test('stop() ends the call at the provider, and costs the reserve', async () => {
    const { ask, answer, chat, script, upstream, expectCharged } = await start();
    script.midway = () => barrier().opened;
    const asked = ask();
    await until(answer);
    await Promise.all([chat.stop(), asked]);
    await until(() => upstream.requests[0].closed);
    await expectCharged(reserveFor(chat.messages.slice(0, 1)));
  });

  test("the provider's refusal is shown in the app's own words, and costs nothing", async () => {
    const { ask, chat, script, expectCharged } = await start();
    script.status = 400;
    await ask();
    expect(chat.error.message).toBe('The assistant is not available just now.');
    script.status = undefined;
    await ask();
    await expectCharged(CHAT.tokens);
  });

  test.skipIf(!CHROMIUM)(
    'in Chromium, the hook shows the words as they come, and then a spent allowance',
    async () => {
      const { gateway, headers, script, upstream } = await start();
      const { outputFiles } = await build({
        stdin: { contents: PAGE, loader: 'jsx', resolveDir: ROOT },
        define: {
          HEADERS: JSON.stringify(headers),
          PROMPT: JSON.stringify(PROMPT),
          'process.env.NODE_ENV': '"production"',
        },
        jsx: 'automatic',
        bundle: true,
        write: false,
      });
      const browser = await forThisTest(launchBrowser());
      // Any page of the gateway's own origin will do.
      const { page, problems } = await openPage(browser, `${gateway.url}/api/health`);
      await page.evaluate(outputFiles[0].text);

      script.tokens = 200_000;
      script.midway = () => page.getByText('Halfway to').waitFor();
      await page.getByRole('button').click();
      await page.getByText(ANSWER).waitFor();
      await page.getByRole('button').click();
      expect(await page.getByRole('alert').textContent()).toMatch(/allowance/i);
      expect(upstream.hits()).toBe(1);
      expect(problems).toEqual([]);
    },
  );
});
