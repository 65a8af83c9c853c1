const IMPORT = "import { withPostern } from 'postern/next/config';";
const REQUIRE = "const { withPostern } = require('postern/next/config');";

export const NEXT_CONFIG = `${IMPORT}\n\nexport default withPostern({});\n`;

/** A last statement that exports a variable, as `create-next-app` writes it. */
const PLAIN_EXPORT = /^(export default |module\.exports = )([\w$]+)(;?\s*)(?![\s\S])/m;
/** Lines that work only at the top of a file, such as `// @ts-check` and `'use strict'`. */
const PREAMBLE = /^\uFEFF?(?:(?:\/\/.*|['"]use strict['"];?)\r?\n)*/;

const isCommonJs = (source: string) => /^module\.exports\b/m.test(source);

/** A Next config with its export wrapped in `withPostern`, or nothing where that takes a person's judgement. */
export function wrapNextConfig(source: string): string | undefined {
  if (!PLAIN_EXPORT.test(source)) return undefined;
  const lineEnd = source.includes('\r\n') ? '\r\n' : '\n';
  const header = (isCommonJs(source) ? REQUIRE : IMPORT) + lineEnd;
  return source
    .replace(PLAIN_EXPORT, '$1withPostern($2)$3')
    .replace(PREAMBLE, (preamble) => preamble + header);
}

/** The lines for a user to add to a Next config. */
export function linesToAdd(source: string): string {
  return isCommonJs(source)
    ? `${REQUIRE}\nmodule.exports = withPostern(nextConfig);\n`
    : `${IMPORT}\nexport default withPostern(nextConfig);\n`;
}
