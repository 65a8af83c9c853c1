import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

/** Bundles the console into one page, as the module that `#console-page` names. */
export function buildConsolePage(root: string): void {
  const { outputFiles } = buildSync({
    absWorkingDir: root,
    entryPoints: ['ui/console/main.tsx'],
    outdir: 'dist',
    write: false,
    bundle: true,
    minify: true,
    loader: { '.svg': 'dataurl' },
    define: { 'process.env.NODE_ENV': '"production"' },
  });
  const [script = '', style = ''] = ['.js', '.css'].map(
    (extension) => outputFiles.find(({ path }) => path.endsWith(extension))?.text,
  );
  const hash = (text: string) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  const html = `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="robots" content="noindex">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>Postern console</title>
<link rel="icon" href="data:,"><style>${style}</style><body><div id="root"></div><script>${script}</script></html>`;
  const headers = {
    'content-type': 'text/html; charset=utf-8',
    'cache-control': 'no-store',
    'content-security-policy': `default-src 'none'; script-src ${hash(script)}; style-src ${hash(style)}; connect-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'`,
    // Another page of this origin must not get a handle on the window that holds the token.
    'cross-origin-opener-policy': 'same-origin',
  };
  const code = Object.entries({ html, headers }).map(
    ([name, value]) => `export const ${name} = ${JSON.stringify(value)};\n`,
  );
  writeFileSync(join(root, 'dist/console-page.js'), code.join(''));
}
