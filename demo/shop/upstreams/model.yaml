# What the model's provider publishes: a small part of the Chat Completions format.
openapi: 3.1.0
info: { title: Sample model, version: "1" }
paths:
  /chat/completions:
    post:
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [model, messages]
              properties:
                model: { type: string }
                max_completion_tokens: { type: integer }
                messages: { type: array, items: { $ref: "#/components/schemas/Message" } }
      responses:
        "200":
          description: The answer, and what it cost.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Completion" }
components:
  schemas:
    Text:
      type: object
      required: [content]
      properties:
        content: { type: string, minLength: 1 }
    Message:
      allOf:
        - $ref: "#/components/schemas/Text"
        - type: object
          required: [role]
          properties:
            role: { enum: [system, user, assistant] }
    Completion:
      type: object
      required: [choices, usage]
      properties:
        choices:
          type: array
          items:
            type: object
            required: [message]
            properties:
              message: { $ref: "#/components/schemas/Message" }
        usage:
          type: object
          required: [total_tokens]
          properties:
            total_tokens: { type: integer }
