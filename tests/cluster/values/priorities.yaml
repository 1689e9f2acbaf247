qosPriorities: {guaranteed: 200, besteffort: batch}
annotationNamespaces: [shop]
