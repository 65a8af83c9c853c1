import { expect, test } from 'vitest';
import { isSecretName } from '../../../gateway/core/secret-names.ts';

const NAMES = {
  claim: { secret: 'token accessToken refresh_token', plain: 'author state projectKey tokens_left session' },
  variable: {
    secret: 'API_KEY API_KEYS AUTH_SECRET_OLD TOKEN_2 DB_PASSWORD DB_PASSWD CREDENTIALS_NEXT',
    plain: 'TOKEN_URL AUTH_URL SESSION_TTL STATE COOKIE_DOMAIN',
  },
  setting: {
    secret:
      'clientSecret password pwd credential Authorization signature cookie appid token key keys auth pass',
    plain: 'max_tokens author keyword passenger state code session',
  },
  header: {
    secret:
      'authorization x-auth-user x-token-id x-api-key apikey access_key x-session x-secret cookie x-jwt x-password',
    plain: 'accept idempotency-key sec-websocket-key user-agent',
  },
  query: {
    secret:
      'code state session_state nonce sig jwt AWSAccessKeyId X-Amz-Signature tokenId key appid client_secret',
    plain: 'author keyword postcode signal lang',
  },
};

test.each(Object.entries(NAMES))(
  'names that are secret as a %s, and some that are not',
  (place, { secret, plain }) => {
    const names = `${secret} ${plain}`.split(' ');
    expect(names.filter((name) => isSecretName(name, place))).toEqual(secret.split(' '));
  },
);
