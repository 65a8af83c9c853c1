import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.ts';
import { forThisTest } from '../support/fixture.ts';
import { ROOT } from '../support/gateway.ts';
import { freePort, request, until } from '../support/http.ts';
import { createProject } from '../support/project.ts';

test.skipIf(!CHROMIUM)(
  'the tutorial works as it is written, on free ports',
  async () => {
    const [port, backendPort] = [await freePort(), await freePort()];
    const app = createProject({ port });
    onTestFinished(app.remove);
    await app.pack();
    const ports = { 3000: port, 4000: backendPort };
    const text = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8').replace(
      /\b[34]000\b/g,
      (each) => ports[each],
    );

    let server;
    for (const [, file, content] of text.matchAll(/(?:`([\w./]+)`:\n\n)?```\w+\n([\s\S]*?)^```$/gm)) {
      if (file) app.write({ [file]: content });
      for (const line of file ? [] : content.trim().split('\n')) {
        const [program, ...args] = line.split(' ');
        if (program === 'node') {
          const child = spawn(program, args, { cwd: app.dir, stdio: 'ignore' });
          onTestFinished(() => child.kill());
          await until(() => request(`http://127.0.0.1:${backendPort}`, '/').catch(() => false));
        } else if (args[0] === 'next') server = await forThisTest(app.serve(...args));
        else await app.run(program, args);
      }
    }

    const page = await (await forThisTest(launchBrowser())).newPage();
    page.setDefaultTimeout(90_000);
    // The provider's own pages ask for a web font.
    await page.route(
      ({ hostname }) => hostname !== '127.0.0.1',
      (route) => route.abort(),
    );
    await page.goto(server.url);
    await page.getByRole('link', { name: 'Sign in' }).click();
    await page.locator('[name=login]').fill('reader');
    await page.locator('[name=password]').fill('any');
    await page.getByRole('button', { name: 'Sign-in' }).click();
    await page.getByRole('button', { name: 'Continue' }).click();
    await page.getByText('Two letters for reader').waitFor();
    expect(await page.textContent('h1')).toBe('Edition 1');
    expect(server.output()).toContain("attached to Next's server");

    await app.exec('tsc');
    app.write({
      'app/page.tsx': readFileSync(join(app.dir, 'app/page.tsx'), 'utf8').replace('.headline', '.title'),
    });
    await expect(app.exec('tsc')).rejects.toThrow("'title' does not exist");
  },
  600_000,
);
