# yaml-language-server: $schema=../routes.schema.json
#
# The AI SDK's useChat, behind a daily allowance of tokens for each user. It reads a stream format of its own,
# so a function calls the model. Install "ai" and "@ai-sdk/openai" for it.
#
#   const transport = new DefaultChatTransport({ api: '/api/chat', headers: { authorization: `Bearer ${usersToken}` } });
#   const { messages, sendMessage, error } = useChat({ transport });
version: 1
functions: ./functions/use-chat.ts

auth:
  users:
    jwt: { secret: "${LOGIN_SECRET}" }

upstreams:
  openai:
    url: ${OPENAI_URL:-https://api.openai.com}/v1
    headers: { authorization: "Bearer ${OPENAI_API_KEY}" }

routes:
  chat:
    path: /chat
    methods: [POST]
    auth: users
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [messages]
        properties:
          messages:
            type: array
            minItems: 1
            items:
              type: object
              required: [role, parts]
              properties:
                role: { enum: [user, assistant] }
                parts:
                  type: array
                  items:
                    type: object
                    required: [type]
                    properties: { type: { type: string }, text: { type: string } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      # Reserve one token for each character sent, plus the longest answer and the system prompt.
      # The function then calls charge(n) with what was used.
      cost: { reserve: $length($string(body.messages)) + 1000 + 100 }
    run: chat
