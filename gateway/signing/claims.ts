/** The registered claims of a JWT (RFC 7519). A signed URL's parameters cannot have these names. */
export const REGISTERED_CLAIMS = new Set(['sub', 'exp', 'nbf', 'iat', 'iss', 'aud', 'jti']);
