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
    # Each client names the version that it can read.
    forwardHeaders: [anthropic-version]
    # These name your organisation, and tell of its limits.
    dropHeaders: [anthropic-*]

routes:
  messages:
    path: /anthropic/v1/messages
    methods: [POST]
    auth: users
    # A reply that does not stream sends its headers only once it is complete.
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
              # Text alone, since the size of a request does not tell what a linked document will cost.
              properties: { role: { enum: [user, assistant] }, content: { type: string } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # A token for each character that was sent, the longest answer, and room for the system prompt.
        reserve: $length($string(body.messages)) + 1000 + 100
        # There is no total, so these are added up. A stream tells its input in the first event, under
        # "message", and may correct it near the end. Only then does it tell its output.
        charge:
          - "[usage, message.usage].input_tokens"
          - "[usage, message.usage].cache_creation_input_tokens"
          - "[usage, message.usage].cache_read_input_tokens"
          - usage.output_tokens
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
