parameters: {policy: refined}
