import { createPrivateKey, X509Certificate } from 'node:crypto';
import { ConfigError } from '../config/diagnostics.ts';
import { readText } from '../config/read.ts';
import type { ConfigLocation } from '../config/report.ts';

const MAX_SIZE = 4 * 1024 * 1024;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

function readPem(value: string, what: string, location: ConfigLocation): string | undefined {
  try {
    return value.includes('-----BEGIN')
      ? value.replaceAll('\\n', '\n')
      : readText(location.absolutePath(value), MAX_SIZE);
  } catch (error) {
    const cause = error instanceof ConfigError ? error.diagnostics[0]?.message : undefined;
    return location.error(
      `cannot read a PEM ${what}: ${cause}`,
      "A relative path starts at the routes file's folder.",
    );
  }
}

/** Reads PEM certificates. Only the certificates are kept, so a private key in the same file is dropped. */
export function readCertificates(value: string, location: ConfigLocation): string | undefined {
  const pem = readPem(value, 'certificate', location);
  try {
    if (pem === undefined) return undefined;
    const certificates = pem.match(CERTIFICATE)?.map((text) => new X509Certificate(text).toString());
    return certificates?.join('') ?? location.error('this holds no PEM certificate');
  } catch {
    return location.error('a certificate here is damaged');
  }
}

export function readClientCertificate(entry: { cert?: string; key?: string }, location: ConfigLocation) {
  if (!entry.cert !== !entry.key && !location.at('cert').broken && !location.at('key').broken)
    location.error('"cert" and "key" go together');
  const cert = entry.cert && readCertificates(entry.cert, location.at('cert'));
  const key = entry.key && readPem(entry.key, 'key', location.at('key'));
  if (!cert || !key) return {};
  location.report.variables.secrets.add(key);
  const certificate = new X509Certificate(cert);
  try {
    if (!certificate.checkPrivateKey(createPrivateKey(key)))
      location.at('key').error('this is not the key of "cert"');
  } catch {
    const isEncrypted = key.includes('ENCRYPTED');
    if (isEncrypted) location.at('key').error('the key is encrypted, and the gateway has no passphrase');
    else location.at('key').error('this holds no PEM private key');
  }
  if (Date.parse(certificate.validTo) < Date.now())
    location.at('cert').warn(`the certificate expired on ${certificate.validTo}`);
  return { cert, key };
}
