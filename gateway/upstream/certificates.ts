import { createPrivateKey, X509Certificate } from 'node:crypto';
import { ConfigError } from '../config/diagnostics.ts';
import { readText } from '../config/read.ts';
import type { ConfigLocation } from '../config/report.ts';

const MAX_SIZE = 4 * 1024 * 1024;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

function readPem(value: string, what: string, site: ConfigLocation): string | undefined {
  try {
    return value.includes('-----BEGIN')
      ? value.replaceAll('\\n', '\n')
      : readText(site.absolutePath(value), MAX_SIZE);
  } catch (error) {
    const cause = error instanceof ConfigError ? error.diagnostics[0]?.message : undefined;
    return site.error(
      `cannot read a PEM ${what}: ${cause}`,
      "A relative path starts at the routes file's folder.",
    );
  }
}

/** Reads PEM certificates. Only the certificates are kept, so a private key in the same file is dropped. */
export function readCertificates(value: string, site: ConfigLocation): string | undefined {
  const pem = readPem(value, 'certificate', site);
  try {
    if (pem === undefined) return undefined;
    const certificates = pem.match(CERTIFICATE)?.map((text) => new X509Certificate(text).toString());
    return certificates?.join('') ?? site.error('this holds no PEM certificate');
  } catch {
    return site.error('a certificate here is damaged');
  }
}

export function readClientCertificate(entry: { cert?: string; key?: string }, site: ConfigLocation) {
  if (!entry.cert !== !entry.key && !site.at('cert').broken && !site.at('key').broken)
    site.error('"cert" and "key" go together');
  const cert = entry.cert && readCertificates(entry.cert, site.at('cert'));
  const key = entry.key && readPem(entry.key, 'key', site.at('key'));
  if (!cert || !key) return {};
  site.report.variables.secrets.add(key);
  const certificate = new X509Certificate(cert);
  try {
    if (!certificate.checkPrivateKey(createPrivateKey(key)))
      site.at('key').error('this is not the key of "cert"');
  } catch {
    const isEncrypted = key.includes('ENCRYPTED');
    if (isEncrypted) site.at('key').error('the key is encrypted, and the gateway has no passphrase');
    else site.at('key').error('this holds no PEM private key');
  }
  if (Date.parse(certificate.validTo) < Date.now())
    site.at('cert').warn(`the certificate expired on ${certificate.validTo}`);
  return { cert, key };
}
