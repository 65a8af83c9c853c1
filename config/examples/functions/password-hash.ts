import { scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import type { BaseInput, UpstreamClient } from 'postern/functions';

interface Account {
  id: number;
  role: string;
  /** The salt and the scrypt hash, both in hex, with a colon between. */
  password_hash: string;
}

// In your own project, `postern types` writes this type as Input<'checkPassword'>.
interface SignInInput extends BaseInput {
  body: { email: string; password: string };
  upstream(name: 'db'): UpstreamClient;
}

const HASH_BYTES = 64;
/** An unknown address is checked against this, so that it takes as long as a wrong password. */
const NO_ACCOUNT = `00:${'00'.repeat(HASH_BYTES)}`;

const hashOf = promisify<string, Buffer, number, Buffer>(scrypt);

export async function checkPassword({ body, upstream, fail }: SignInInput) {
  const query = { email: `eq.${body.email}`, select: 'id,role,password_hash' };
  const [account] = await upstream('db').get<Account[]>('/accounts', { query });
  const [salt = '', expected = ''] = (account?.password_hash ?? NO_ACCOUNT).split(':');
  const actual = await hashOf(body.password, Buffer.from(salt, 'hex'), HASH_BYTES);
  const matches = timingSafeEqual(actual, Buffer.from(expected, 'hex'));
  if (!account || !matches) return fail(401, 'The address or the password is wrong.');
  return { id: account.id, role: account.role };
}
