import { X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { ConfigError } from '../config/diagnostics.ts';
import { readText } from '../config/read.ts';
import type { Site } from '../config/report.ts';

const MAX_CA_SIZE = 4 * 1024 * 1024;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Only the certificates are kept, so a private key in the same file goes no further. */
export function readAuthority(value: string, site: Site, dir: string): string | undefined {
  try {
    const pem = value.includes('-----BEGIN')
      ? value.replaceAll('\\n', '\n')
      : readText(resolve(dir, value), MAX_CA_SIZE);
    const certificates = (pem.match(CERTIFICATE) ?? []).map((text) => new X509Certificate(text).toString());
    return certificates.join('') || site.error('this holds no PEM certificate');
  } catch (error) {
    if (!(error instanceof ConfigError)) return site.error('a certificate here is damaged');
    const cause = error.diagnostics[0]?.message;
    return site.error(
      `cannot read a PEM certificate: ${cause}`,
      "A relative path starts at the routes file's folder.",
    );
  }
}
