# yaml-language-server: $schema=../routes.schema.json
#
# Anthropic's Messages API, behind a daily allowance of tokens for each user.
#
#   const anthropic = new Anthropic({ baseURL: `${location.origin}/api/anthropic`, authToken: usersToken, dangerouslyAllowBrowser: true });
#   await anthropic.messages.create({ model: 'any', max_tokens: 1000, messages, stream: true });
version: 1

auth:
  users:
    jwt: { secret: "${LOGIN_SECRET}" }

upstreams:
  anthropic:
    url: ${ANTHROPIC_URL:-https://api.anthropic.com}
    headers: { x-api-key: "${ANTHROPIC_API_KEY}" }
    # The client's SDK says which API version it understands, so pass that header on.
    forwardHeaders: [anthropic-version]
    # Hide the reply headers that reveal your organisation and its rate limits.
    dropHeaders: [anthropic-*]

routes:
  messages:
    path: /anthropic/v1/messages
    methods: [POST]
    auth: users
    # Without streaming, the provider sends nothing until the answer is complete, so allow it time.
    timeout: 60s
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [messages]
        properties:
          stream: { type: boolean }
          messages:
            type: array
            minItems: 1
            items:
              type: object
              required: [role, content]
              # Accept only text. A link to a document is short, but can cost far more than the reserve.
              properties: { role: { enum: [user, assistant] }, content: { type: string } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # Reserve one token for each character sent, plus the longest answer and the system prompt.
        reserve: $length($string(body.messages)) + 1000 + 100
        # Anthropic gives no total, so the gateway adds these up. A stream reports its input tokens in the first
        # event, under "message". Near the end it reports its output tokens, and may correct the input.
        charge:
          - "[usage, message.usage].input_tokens"
          - "[usage, message.usage].cache_creation_input_tokens"
          - "[usage, message.usage].cache_read_input_tokens"
          # A stream that ends in an error event reports no output, so charge for the longest answer.
          - "error ? 1000 : usage.output_tokens"
    proxy:
      upstream: anthropic
      path: /v1/messages
      query: {}
      body: |
        {
          "model": "claude-haiku-4-5",
          "max_tokens": 1000,
          "system": "Be brief.",
          "stream": body.stream,
          "messages": [body.messages.{ "role": role, "content": content }]
        }
