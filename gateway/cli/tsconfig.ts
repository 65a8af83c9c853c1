import { readdirSync, readFileSync } from 'node:fs';

/** Whether a `tsconfig*.json` in the current folder takes in this file. They may hold comments, so they are searched. */
export function isSeenByTypeScript(file: string): boolean {
  const configs = readdirSync('.').filter((name) => /^tsconfig.*\.json$/.test(name));
  return configs.some((name) => {
    const text = readFileSync(name, 'utf8').replace(/^\s*\/\/.*/gm, '');
    const lists = (keys: string) => text.match(new RegExp(`"(${keys})"\\s*:\\s*\\[[^\\]]*`, 'g')) ?? [];
    const covers = (list: string) =>
      [...list.slice(list.indexOf('[')).matchAll(/"([^"]+)"/g)].some(([, glob = '']) =>
        toPattern(glob).test(file),
      );
    const included = lists('include|files');
    return (included.length === 0 || included.some(covers)) && !lists('exclude').some(covers);
  });
}

function toPattern(glob: string): RegExp {
  const wildcards: Record<string, string> = { '**/': '(.*/)?', '*': '[^/]*', '?': '[^/]' };
  const source = glob
    .replace(/^\.\/|^\.$|\/$/g, '')
    .replace(/\*\*\/|[^\w/]/g, (sign) => wildcards[sign] ?? `\\${sign}`);
  return new RegExp(source ? `^${source}(/|$)` : '');
}
