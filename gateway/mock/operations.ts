import type { Located } from '../config/schema-files.ts';
import { type OpenApiFile, serverPath } from '../validation/openapi-file.ts';

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'query'];
const VARIABLE = /\{[^}]*\}/;

export interface MockedOperation {
  method: string;
  /** Matches the whole path of a call, without its query. */
  pattern: RegExp;
  operation: Located;
}

/** Lists a description's operations. Exact paths come first, so that `/pets/mine` is found before `/pets/{id}`. */
export function operationsOf(description: OpenApiFile, basePath: string): MockedOperation[] {
  const paths = description.entries(description.root, 'paths');
  paths.sort(([a], [b]) => looseness(a).localeCompare(looseness(b)));
  return paths.flatMap(([path, item]) =>
    METHODS.flatMap((method) => {
      const operation = description.at(item, method);
      if (!operation.value) return [];
      // The upstream's `url` may hold a server's path, or leave that to the routes.
      const prefixes = [basePath, ...serverPaths(description, [operation, item, description.root])];
      const below = asPattern(path.replace(/\/?([?#].*)?$/, ''));
      const pattern = new RegExp(`^(?:${prefixes.map(asPattern).join('|')})${below}/?$`);
      return { method: method.toUpperCase(), pattern, operation };
    }),
  );
}

/** A digit for each segment: 0 for plain text, 1 for text with a variable in it, and 2 for a variable alone. */
function looseness(path: string): string {
  const digitOf = (segment: string) => {
    if (!VARIABLE.test(segment)) return 0;
    return segment.replace(VARIABLE, '') === '' ? 2 : 1;
  };
  return path.split('/').map(digitOf).join('');
}

function serverPaths(description: OpenApiFile, holders: Located[]): string[] {
  return description
    .servers(holders)
    .map((server) => serverPath(String(description.at(server, 'url').value ?? '')));
}

function asPattern(template: string): string {
  const literal = (text: string) => encodeURI(text).replaceAll('%25', '%').replace(/\W/g, '\\$&');
  return template.split(VARIABLE).map(literal).join('[^/]+');
}
