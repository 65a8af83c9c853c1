import type { z } from 'zod';
import { named, secrets, section } from '../../../config/fields.ts';
import { holdsSecret } from '../../../config/marks.ts';
import { headerName } from '../../../config/network.ts';
import type { ConfigLocation } from '../../../config/report.ts';
import { providerKind } from '../kind.ts';

const apiKey = section({
  header: headerName.prefault('x-api-key').describe('The header that carries the key.'),
  keys: holdsSecret(named(secrets)).describe("Each holder's name and key; a list of keys during a rotation."),
});

export type ApiKeyConfig = z.output<typeof apiKey> & { kind: 'apiKey' };

function resolveApiKey(entry: z.output<typeof apiKey>, location: ConfigLocation): ApiKeyConfig {
  const holders = new Map<string, string>();
  for (const [holder, keys] of Object.entries(entry.keys)) {
    for (const key of keys) {
      const other = holders.get(key) ?? holder;
      holders.set(key, holder);
      if (other !== holder) location.at('keys', holder).error(`"${other}" has the same key`);
      if (!/^[!-~]([ -~]*[!-~])?$/.test(key)) {
        location
          .at('keys', holder)
          .error('a key must be printable ASCII with no space or line break around it');
      }
    }
  }
  if (location.at('keys').writtenKeys.length === 0) {
    location.at('keys').error('there are no keys', 'Add a line such as "acme: ${ACME_KEY}".');
  }
  return { kind: 'apiKey', ...entry };
}

export const apiKeyKind = providerKind({
  schema: apiKey,
  description: 'A key in a header.',
  resolve: resolveApiKey,
  alwaysHasSubject: true,
  userType: '{ sub: string }',
  securitySchemes: ({ header }) => ({ '': { type: 'apiKey', in: 'header', name: header } }),
});
