/** The claims that a JWT keeps for itself (RFC 7519), so that a signed URL's parameters cannot have their names. */
export const REGISTERED_CLAIMS = new Set(['sub', 'exp', 'nbf', 'iat', 'iss', 'aud', 'jti']);
