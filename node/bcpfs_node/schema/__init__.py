"""The bodies of the API's requests and answers, which the server and the client share."""
