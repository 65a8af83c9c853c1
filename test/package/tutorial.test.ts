import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.ts';
import { forThisTest } from '../support/fixture.ts';
import { ROOT } from '../support/gateway.ts';
import { freePort, request, until } from '../support/http.ts';
import { createProject } from '../support/project.ts';

/** A block of code, with the name of its file if the sentence before it ends in one. */
const CODE_BLOCK = /(?:`([\w./]+)`:\n\n)?```\w+\n([\s\S]*?)^```$/gm;

/** Writes each file and runs each command of `text`, in order. Gives the app's folder and Next's server. */
async function follow(text, project, backendUrl) {
  let folder = '.';
  let server;

  async function runCommand(line) {
    const [program, ...args] = line.split(' ');
    const cwd = join(project.dir, folder);
    if (program === 'cd') {
      folder = join(folder, args[0]);
    } else if (program === 'node') {
      const child = spawn(program, args, { cwd, stdio: 'ignore' });
      onTestFinished(() => child.kill());
      await until(() => request(backendUrl, '/').catch(() => false), 60_000);
    } else if (line.startsWith('npx next dev')) {
      server = await forThisTest(project.start('sh', ['-c', `cd ${folder} && exec ${line}`]));
    } else {
      await project.run(program, args, cwd);
    }
  }

  for (const [, file, content] of text.matchAll(CODE_BLOCK)) {
    if (file) project.write({ [join(folder, file)]: content });
    else for (const line of content.trim().split('\n')) await runCommand(line);
  }
  return { folder, server };
}

test.skipIf(!CHROMIUM)(
  'the tutorial works as it is written, on free ports',
  async () => {
    const ports = { 3000: await freePort(), 4000: await freePort() };
    const project = createProject({ port: ports[3000] });
    onTestFinished(project.remove);
    const tarball = basename(await project.pack());
    const tutorial = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8');
    const text = tutorial
      .replace(/\b[34]000\b/g, (port) => ports[port])
      .replace(/postern-[\d.]+\.tgz/g, tarball);
    const { folder, server } = await follow(text, project, `http://127.0.0.1:${ports[4000]}`);

    const typecheck = () => project.run('npx', ['tsc'], join(project.dir, folder));
    function change(name, from, to) {
      expect(tutorial).toContain(`change \`${from}\` to \`${to}\``);
      const file = join(folder, name);
      project.write({ [file]: readFileSync(join(project.dir, file), 'utf8').replace(from, to) });
    }

    const page = await (await forThisTest(launchBrowser())).newPage();
    page.setDefaultTimeout(120_000);
    // The provider's own pages ask for a web font.
    await page.route(
      ({ hostname }) => hostname !== '127.0.0.1',
      (route) => route.abort(),
    );
    await page.goto(server.url);
    await page.getByText('10 words').waitFor();

    await page.getByRole('link', { name: 'Sign in' }).click();
    await page.locator('[name=login]').fill('reader');
    await page.locator('[name=password]').fill('any');
    await page.getByRole('button', { name: 'Sign-in' }).click();
    await page.getByRole('button', { name: 'Continue' }).click();
    await page.getByText('Two letters for reader').waitFor();
    expect(await page.textContent('h1')).toBe('Edition 1');
    expect(server.output()).toContain("attached to Next's server");
    expect(server.output()).not.toMatch(/Error\b/);

    change('config/functions.ts', 'reply.text', 'reply.headline');
    await until(async () => (await server.request('/api/story')).json.words === 2, 60_000);
    await page.reload();
    await page.getByText('2 words').waitFor();
    expect(await page.textContent('h1')).toBe('Edition 2');

    change('app/page.tsx', 'story.words', 'story.letters');
    const { message } = await typecheck().catch((error) => error);
    expect(message.match(/error TS.*/g)).toEqual([expect.stringContaining("'letters' does not exist")]);
  },
  900_000,
);
