export type AuthConfig = ApiKeyConfig | AuthJsConfig | JwtConfig | OidcConfig | SessionConfig | WebhookConfig;

interface ApiKeyConfig {
  kind: 'apiKey';
  header: string;
  keys: Record<string, string[]>;
}

interface AuthJsConfig {
  kind: 'authjs';
  secret: string[];
  cookie?: string | undefined;
}

interface JwtConfig {
  kind: 'jwt';
  secrets?: string[] | undefined;
  jwks?: string | undefined;
  issuer?: string[] | undefined;
  audience?: string[] | undefined;
  algorithms?: string[] | undefined;
  cookie?: string | undefined;
  clockTolerance: number;
}

interface OidcConfig {
  kind: 'oidc';
  issuer?: string | undefined;
  endpoints?:
    | { authorization: string; token: string; profile: string; revocation?: string | undefined }
    | undefined;
  clientId: string;
  clientSecret?: string | undefined;
  clientAuth: 'basic' | 'post' | 'none';
  scopes: string[];
  params: Record<string, string>;
  path: string;
  session: { idle: number; max: number; perUser?: number };
  internalUrl?: string | undefined;
  logoutUrl?: string | undefined;
  afterLogoutUrl?: string | undefined;
  errorUrl?: string | undefined;
  revoke?: boolean;
  clockTolerance?: number;
  accessClaims?: string[] | undefined;
  tenants?: string[] | undefined;
}

interface SessionConfig {
  kind: 'session';
  path: string;
  session: { idle: number; max: number; perUser: number };
  refresh?: string | undefined;
}

interface WebhookConfig {
  kind: 'webhook';
  scheme: 'github' | 'standard' | 'stripe';
  secrets: string[];
  tolerance: number;
}
