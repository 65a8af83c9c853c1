import { isSecretName } from '../core/secret-names.ts';

/** Whether a request header's name suggests that it says who the caller is. */
export function isCredentialHeader(name: string): boolean {
  return isSecretName(name, 'header');
}

/** Whether an OAuth `error` is a bare code, which is safe to repeat. Free text could hold a token. */
export function isOAuthErrorCode(text: string): boolean {
  return /^\w{1,40}$/.test(text);
}
